# Scrapes one epsfb, or `epsfb demo --serve`, on this host. The alerts expect the job to be called epsfb.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: epsfb
    static_configs:
      - targets: ["127.0.0.1:9464"]
