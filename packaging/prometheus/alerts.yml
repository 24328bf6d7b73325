# Alert rules for the metrics of "limelite serve" and "limelite audit --watch".
# The waits suit a release every six hours.
groups:
  - name: limelite
    rules:
      - alert: LimeliteDown
        expr: up{job=~"limelite.*"} == 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} does not answer, or cannot read its log"}

      - alert: LimeliteReleaseLate
        expr: time() - limelite_release_timestamp_seconds > limelite_release_max_age_seconds / 2
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The latest release has used half of the policy's max-age"}

      - alert: LimeliteReleaseStale
        expr: time() - limelite_release_timestamp_seconds > limelite_release_max_age_seconds
        for: 10m
        labels: {severity: critical}
        annotations: {summary: "The latest release is stale, and clients give no good answers"}

      - alert: LimeliteQuorumMissed
        expr: limelite_release_waiting == 1
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "A release is logged, and has not met its quorum"}

      - alert: LimeliteGap
        expr: limelite_issuer_gaps > 0
        for: 7h
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.name }} has a gap: {{ $labels.code }}"}

      - alert: LimeliteSignerMissing
        expr: limelite_signer_missing == 1
        for: 7h
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.name }} is not signing releases"}

      - alert: LimeliteWitnessMissing
        expr: limelite_witness_missing == 1
        for: 7h
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.name }} is not cosigning checkpoints"}

      - alert: LimeliteCTBacklog
        expr: limelite_ct_backlog_entries > 0 and limelite_ct_backlog_entries >= limelite_ct_backlog_entries offset 7h
        for: 13h
        labels: {severity: warning}
        annotations: {summary: "Reading {{ $labels.name }} is not catching up"}

      - alert: LimeliteCTLogSilent
        expr: time() - limelite_ct_head_timestamp_seconds > 2 * 86400
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.name }} has shown no new head for two days"}

      - alert: LimeliteMisbehaviour
        expr: limelite_audit_findings > 0
        labels: {severity: critical}
        annotations: {summary: "The auditor has found misbehaviour"}

      - alert: LimeliteAuditStalled
        expr: limelite_audit_inconclusive > 0 or time() - limelite_audit_last_pass_timestamp_seconds > 6 * 3600
        for: 7h
        labels: {severity: warning}
        annotations: {summary: "The audit is inconclusive, or no longer finishes"}
