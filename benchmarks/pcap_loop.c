/* The baseline for speed: read a capture with libpcap, and print only how many packets it holds. */
#include <pcap/pcap.h>
#include <stdio.h>

static void count(u_char *total, const struct pcap_pkthdr *header, const u_char *frame)
{
    (void)header;
    (void)frame;
    ++*(unsigned long long *)total;
}

int main(int argc, char **argv)
{
    char error[PCAP_ERRBUF_SIZE];
    unsigned long long total = 0;

    if (argc != 2) {
        fprintf(stderr, "usage: %s CAPTURE\n", argv[0]);
        return 2;
    }
    pcap_t *capture = pcap_open_offline(argv[1], error);
    if (!capture || pcap_loop(capture, -1, count, (u_char *)&total) < 0) {
        fprintf(stderr, "%s\n", capture ? pcap_geterr(capture) : error);
        return 1;
    }
    pcap_close(capture);
    printf("%llu\n", total);
    return 0;
}
