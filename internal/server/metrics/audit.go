// Package metrics serves Prometheus metrics.
package metrics

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/limelite-pki/limelite/auditor"
)

// An Audit serves /metrics for an auditor that follows a log.
type Audit struct {
	http.Handler
	findings, inconclusive, notes          prometheus.Gauge
	release, releaseTime, passTime, loaded prometheus.Gauge
	failures                               prometheus.Counter
}

// NewAudit returns metrics that have seen no pass.
func NewAudit() *Audit {
	registry := prometheus.NewRegistry()
	gauge := func(name, help string) prometheus.Gauge {
		return promauto.With(registry).NewGauge(prometheus.GaugeOpts{Name: "limelite_audit_" + name, Help: help})
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	return &Audit{
		Handler:      mux,
		findings:     gauge("findings", "Findings of misbehaviour in the log's whole history."),
		inconclusive: gauge("inconclusive", "Things that could not be checked."),
		notes:        gauge("notes", "Notes, such as the CAs' own faults."),
		release:      gauge("release", "The number of the last sealed release."),
		releaseTime:  gauge("release_timestamp_seconds", "The time of the last sealed release."),
		passTime:     gauge("last_pass_timestamp_seconds", "When a pass last ran to its end."),
		loaded:       gauge("downloaded_bytes", "Bytes read from the sources since the start."),
		failures:     promauto.With(registry).NewCounter(prometheus.CounterOpts{Name: "limelite_audit_failed_passes_total", Help: "Passes that could not run."}),
	}
}

// Observe takes the report of a pass, which is nil if that failed.
func (m *Audit) Observe(r *auditor.Report) {
	if r == nil {
		m.failures.Inc()
		return
	}
	m.findings.Set(float64(len(r.Findings)))
	m.inconclusive.Set(float64(len(r.Inconclusive)))
	m.notes.Set(float64(len(r.Notes)))
	m.loaded.Set(float64(r.Downloaded))
	m.passTime.SetToCurrentTime()
	if r.Latest > 0 {
		m.release.Set(float64(r.Latest))
		m.releaseTime.Set(float64(r.AsOf.Unix()))
	}
}
