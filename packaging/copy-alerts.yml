# SPDX-License-Identifier: LGPL-3.0-or-later
#
# Prometheus alert rules for server-side copy. Name this file under rule_files.
#
# They use the whole server's counters, which exist from its start. An export's
# appear with its first job, so increase() would miss a failure of that job.
groups:
  - name: ganesha-copy
    rules:
      - alert: GaneshaCopiesFail
        expr: increase(ganesha_copy_jobs_total{outcome="failed"}[15m]) > 0
        labels:
          severity: warning
        annotations:
          summary: Server-side copies have failed on {{ $labels.instance }}.
          description: >-
            Run "ganesha_mgr show copies --all" and "show copy_support".

      # A busy server always has some, but they come and go.
      - alert: GaneshaCopyResultsUnacknowledged
        expr: min_over_time(ganesha_copy_unacknowledged_results[5m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Clients of {{ $labels.instance }} do not acknowledge copies.
          description: >-
            A client may wait for ever. "ganesha_mgr show copies --all --json"
            lists its jobs in the state "finished".

      - alert: GaneshaCopyPeerRefuses
        expr: >-
          increase(ganesha_copy_refusals_total{
            reason=~"peer_refused|peer_unreachable|peer_security|peer_principal"
          }[15m]) > 0
        labels:
          severity: warning
        annotations:
          summary: >-
            Copies between {{ $labels.instance }} and a peer are refused:
            {{ $labels.reason }}.
          description: >-
            Their data go through the client. "ganesha_mgr show copy_support"
            gives the cause.
