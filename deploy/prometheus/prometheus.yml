global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: stream-agg
    # Compose answers this name with the address of every replica.
    dns_sd_configs:
      - names: [worker]
        type: A
        port: 9464
        refresh_interval: 10s
  - job_name: stream-agg-recorder
    dns_sd_configs:
      - names: [recorder]
        type: A
        port: 9465
        refresh_interval: 10s
