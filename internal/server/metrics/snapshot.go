package metrics

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/publish/config"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/ct"
)

// A snapshot is one state of a log, as gauges.
type snapshot struct {
	*history.Head
	source   *public.Source
	policy   *formats.Policy
	bundle   *formats.Bundle // the latest, or nil
	registry *prometheus.Registry
}

func (s *snapshot) gauges(name, help string, labels ...string) *prometheus.GaugeVec {
	return promauto.With(s.registry).NewGaugeVec(prometheus.GaugeOpts{Name: "limelite_" + name, Help: help}, labels)
}

func (s *snapshot) gauge(name, help string, value float64) {
	s.gauges(name, help).WithLabelValues().Set(value)
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

// measure describes the release that clients get, which is that of the bundle.
func (s *snapshot) measure(ctx context.Context) error {
	s.registry = prometheus.NewRegistry()
	r := new(formats.Release)
	if s.bundle != nil {
		r = s.bundle.Release
	}
	s.gauge("log_entries", "Entries in the log.", float64(s.Checkpoint.N))
	s.gauge("release", "The number of the release that clients get, or 0.", float64(r.Number))
	s.gauge("release_timestamp_seconds", "The time of that release, or 0.", float64(max(r.Time.Unix(), 0)))
	s.gauge("release_max_age_seconds", "The age at which the policy takes a release for stale.", s.policy.MaxAge.Seconds())
	s.gauge("release_waiting", "1 if a later release is logged, and waits for its quorum.", oneIf(s.Last != nil && s.Last.Number > r.Number))
	if s.bundle == nil {
		return nil
	}
	sizes := s.gauges("filter_bytes", "What a client downloads for a full filter, or for a delta.", "channel", "format", "part")
	for _, c := range r.Channels {
		for _, f := range c.Filters {
			sizes.WithLabelValues(c.Name, f.Format, "full").Set(float64(f.Full.Size))
			sizes.WithLabelValues(c.Name, f.Format, "delta").Set(float64(f.Download().Size))
		}
	}
	return errors.Join(s.measureSigners(ctx), s.measureGaps(ctx), s.measureCT(ctx))
}

func (s *snapshot) measureSigners(ctx context.Context) error {
	roster, err := blob.Parse(ctx, s.source, s.bundle.Release.Roster.Full, formats.ParseRoster)
	if err != nil {
		return err
	}
	var keys []formats.PublicKey
	for _, i := range s.bundle.Seal.Signers.Positions() {
		if i < len(roster) {
			keys = append(keys, roster[i].Key)
		}
	}
	signed := verify.Cosigners(s.policy, keys)
	missing := s.gauges("signer_missing", "1 if a cosigner of the policy did not sign the release.", "name", "role")
	for _, c := range s.policy.Cosigners {
		did := slices.ContainsFunc(signed, func(other formats.PolicyCosigner) bool { return other.Name == c.Name })
		missing.WithLabelValues(text.Printable(c.Name), string(c.Role)).Set(oneIf(!did))
	}
	var witnessed []string
	if c, err := verify.OpenCheckpoint(s.policy, s.bundle.Checkpoint); err == nil {
		witnessed = c.Witnesses
	}
	missing = s.gauges("witness_missing", "1 if a witness of the policy did not cosign the release's checkpoint.", "name")
	for _, w := range s.policy.Witnesses {
		missing.WithLabelValues(text.Printable(w.Name)).Set(oneIf(!slices.Contains(witnessed, w.Name)))
	}
	return nil
}

func (s *snapshot) measureGaps(ctx context.Context) error {
	issuers, err1 := blob.Parse(ctx, s.source, s.bundle.Release.Issuers.Full, formats.ParseIssuers)
	gaps, err2 := blob.Parse(ctx, s.source, s.bundle.Release.Gaps.Full, formats.ParseGaps)
	if err := errors.Join(err1, err2); err != nil {
		return err
	}
	s.gauge("issuers", "Issuers in the release.", float64(len(issuers)))
	s.gauge("gaps", "Gaps in the release.", float64(len(gaps)))
	each := s.gauges("issuer_gaps", "The gaps of one issuer with one cause.", "issuer", "name", "code")
	for _, g := range gaps {
		var name string
		if row := issuers.Find(g.Issuer); row != nil && len(row.Names) > 0 {
			name = pki.Name(row.Names[0]).Short()
		}
		each.WithLabelValues(g.Issuer.String(), name, string(g.Code)).Inc()
	}
	return nil
}

// measureCT reads the last release, sealed or not: its readings carry over.
func (s *snapshot) measureCT(ctx context.Context) error {
	if s.Last == nil {
		return nil
	}
	inputs, err := derive.LoadSome(ctx, s.source, s.Last, func(formats.Issuer) bool { return false })
	if err != nil {
		return err
	}
	readings, err := inputs.LoadReadings(ctx, s.source)
	if err != nil {
		return err
	}
	backlog := s.gauges("ct_backlog_entries", "Entries that a CT log had, and the last release had not read.", "log", "name")
	head := s.gauges("ct_head_timestamp_seconds", "The time of the newest tree head seen from a CT log.", "log", "name")
	for _, id := range slices.SortedFunc(maps.Keys(readings), formats.Digest.Compare) {
		if r := readings[id]; !r.Withdrawn && r.Retired.IsZero() {
			labels := []string{config.LogID(id), text.Printable(r.Description)}
			backlog.WithLabelValues(labels...).Set(float64(ct.BacklogOf(r).Left))
			head.WithLabelValues(labels...).Set(float64(r.Head.Millis / 1000))
		}
	}
	return nil
}
