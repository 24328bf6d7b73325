//go:build integration

package integration_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// TestAlerts has promtool run the alert rules on a healthy log, with one fault at a time.
func TestAlerts(t *testing.T) {
	// There is a sample every ten minutes for a day, and the clock starts at zero.
	const day, now, zero, one = "x144", "0+600x144", "0x144", "1x144"
	healthy := map[string]string{
		`up{job="limelite"}`: one, "limelite_release_timestamp_seconds": now, "limelite_release_max_age_seconds": "259200" + day,
		"limelite_release_waiting": "0x141 1x2", "limelite_issuer_gaps": "0x109 1x34", "limelite_signer_missing": "0x109 1x34",
		"limelite_witness_missing": zero, "limelite_ct_backlog_entries": "1000000-100" + day, "limelite_ct_head_timestamp_seconds": now,
		"limelite_audit_findings": zero, "limelite_audit_inconclusive": zero, "limelite_audit_last_pass_timestamp_seconds": now,
	}
	suite := fmt.Sprintf("rule_files: [%q]\nevaluation_interval: 10m\ntests:\n", st.Must(filepath.Abs("../../../packaging/prometheus/alerts.yml"))(t))
	for _, fault := range []struct{ series, values, alerts string }{
		{},
		{`up{job="limelite"}`, zero, "Down"},
		{"limelite_release_timestamp_seconds", "-86400" + day, "ReleaseLate"},
		{"limelite_release_timestamp_seconds", "-200000" + day, "ReleaseLate ReleaseStale"},
		{"limelite_release_waiting", one, "QuorumMissed"},
		{"limelite_issuer_gaps", one, "Gap"},
		{"limelite_signer_missing", one, "SignerMissing"},
		{"limelite_witness_missing", one, "WitnessMissing"},
		{"limelite_ct_backlog_entries", "5+1" + day, "CTBacklog"},
		{"limelite_ct_head_timestamp_seconds", "-100000" + day, "CTLogSilent"},
		{"limelite_audit_findings", one, "Misbehaviour"},
		{"limelite_audit_inconclusive", one, "AuditStalled"},
		{"limelite_audit_last_pass_timestamp_seconds", zero, "AuditStalled"},
	} {
		suite += "- interval: 10m\n  input_series:\n"
		for series, values := range healthy {
			if series == fault.series {
				values = fault.values
			}
			suite += fmt.Sprintf("  - {series: %q, values: %q}\n", series, values)
		}
		suite += "  promql_expr_test:\n  - expr: count by (alertname) (ALERTS{alertstate=\"firing\"})\n    eval_time: 24h\n    exp_samples:\n"
		for alert := range strings.FieldsSeq(fault.alerts) {
			suite += fmt.Sprintf("    - {labels: '{alertname=\"Limelite%s\"}', value: 1}\n", alert)
		}
	}
	s := &shell{t, t.TempDir()}
	s.write("suite.yml", []byte(suite))
	s.run(0, "SUCCESS", "promtool test rules suite.yml")
}
