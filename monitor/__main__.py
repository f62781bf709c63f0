from monitor.cli.launch import launch

launch()
