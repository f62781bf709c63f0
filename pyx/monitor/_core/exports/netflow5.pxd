# NetFlow version 5, whose records are all alike.

from libc.stdint cimport int32_t, uint8_t, uint32_t

from ..base.machine cimport load16_big, load32_big
from .flows cimport Flow, Flows, add_flow, next_key, note_duration, set_addresses, set_ports
from .messages cimport V5_RECORD_BYTES, Message
from .route cimport EITHER, RECORDS


cdef inline int decode_netflow5(const Message* message, Flows flows) except -1 nogil:
    cdef const uint8_t* record
    cdef Flow flow
    cdef uint32_t i
    flow.rate, flow.direction, flow.lacks_link_header = message.rate, EITHER, True
    flows.route.counts[<int>RECORDS] += message.count
    flows.route.has_flow_records = True
    for i in range(message.count):
        record = message.body + i * <int>V5_RECORD_BYTES
        flow.key = next_key(flows)
        set_addresses(&flow, record, record + 4, 4)
        set_ports(&flow, record[38], load16_big(record + 32), load16_big(record + 34))
        flow.interface = load16_big(record + 12)
        flow.packets, flow.bytes = load32_big(record + 16), load32_big(record + 20)
        note_duration(flows, &flow, <int32_t>(load32_big(record + 28) - load32_big(record + 24)))
        add_flow(flows, &flow)
    return 0
