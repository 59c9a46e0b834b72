# Prometheus alert rules for premap. Name this file under rule_files in prometheus.yml.
# Scrape the daemons' `metrics` addresses in a job whose name starts with "premap".
groups:
  - name: premap
    rules:
      - alert: PremapDown
        expr: up{job=~"premap.*"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer Prometheus"

      - alert: PremapNotRegistered
        expr: max without (server) (premap_itr_registered) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is registered with no Map-Server, so other sites cannot find it"

      - alert: PremapNoMapResolver
        expr: max without (server) (premap_itr_resolver_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No Map-Resolver answers {{ $labels.instance }}, so only cached mappings work"

      - alert: PremapNoLocator
        expr: premap_itr_rlocs_usable == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no working uplink"

      - alert: PremapServerLost
        expr: premap_itr_registered == 0 or premap_itr_resolver_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot register with or resolve through {{ $labels.server }}"

      - alert: PremapSubscriptionDown
        expr: premap_itr_subscription_up == 0 or premap_server_subscription_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not told of changes by {{ $labels.server }}"

      - alert: PremapReloadFailed
        expr: >-
          increase(premap_itr_reload_failures_total[10m]) > 0
          or increase(premap_server_reload_failures_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused a new configuration and runs the old one"

      - alert: PremapNoListener
        expr: premap_module_listeners == 0 or premap_tap_listeners == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No listener answers the triggers of {{ $labels.instance }}, so first packets are lost"

      # From the node exporter's systemd collector: a module that is off has no metrics of its own.
      - alert: PremapModuleOff
        expr: >-
          max by (job, instance)
          (node_systemd_unit_state{name="premap-unbound.service", state="failed"}) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Unbound on {{ $labels.instance }} runs without the module, so it sends no triggers"

      - alert: PremapListenerDown
        expr: premap_module_listener_up == 0 or premap_tap_listener_up == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gets no answer from the listener {{ $labels.listener }}"

      - alert: PremapListenerSlow
        expr: premap_module_listener_slow == 1 or premap_tap_listener_slow == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} no longer holds answers for the listener {{ $labels.listener }}"

      - alert: PremapRouterDown
        expr: premap_itr_router_up == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The sidecar {{ $labels.instance }} cannot prime the router {{ $labels.router }}"
