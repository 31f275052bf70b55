rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'metaseal_feed_validity_seconds{feed="all"}', values: "604860-60x10"}
      - {series: metaseal_worker_up, values: "1 0x10"}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 1m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 2m
        exp_samples: [{labels: '{alertname="MetasealFeedRunningOut"}', value: 1}]
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="MetasealFeedRunningOut"}', value: 1}
          - {labels: '{alertname="MetasealWorkerDown"}', value: 1}
