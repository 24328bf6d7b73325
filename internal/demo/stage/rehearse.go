package stage

import (
	"context"
	"errors"
	"os"
	"regexp"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logstore/logwriter"
	"github.com/limelite-pki/limelite/internal/publish/config"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/publish/policyfile"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/publisher"
)

// proposeForged logs a release whose filters are built by s.Formats. The real
// publisher cannot be made to lie, so it proposes the release in a copy of its
// folder, and a forgery takes the inputs from there.
func (s *Stage) proposeForged(ctx context.Context, req publisher.Request) (_ *publisher.Report, err error) {
	dir, err := os.MkdirTemp(s.Dir, "rehearsal")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	rehearsal, err := s.isolatedCopy(datadir.Dir(dir))
	if err != nil {
		return nil, err
	}
	report, err := rehearsal.propose(ctx, req)
	if err != nil {
		return nil, err
	}
	f, err := rehearsal.lastAsForgery(ctx)
	if err != nil {
		return nil, err
	}
	f.noDeltas = req.NoDeltas
	f.Release = func(r *formats.Release, _ *blob.Staged) error {
		describeFilters(report, r)
		return nil
	}
	if err := policyfile.AddAnchors(ctx, s.Data, report.NewAnchors); err != nil {
		return nil, err
	}
	return report, s.WithLog(ctx, func(log logwriter.Log) error { return s.forge(ctx, log, f) })
}

// isolatedCopy copies the publisher without its cosigners, so that no witness
// sees what the copy logs.
func (s *Stage) isolatedCopy(to datadir.Dir) (*Stage, error) {
	c, err := config.Read(s.Data)
	if err != nil {
		return nil, err
	}
	if c.Shared() || c.Bucket.URL != "" {
		return nil, errors.New("a stage with Formats needs a log that is only in its folder")
	}
	if err := os.CopyFS(string(to), os.DirFS(string(s.Data))); err != nil {
		return nil, err
	}
	policy, err := os.ReadFile(to.PolicyPath())
	if err != nil {
		return nil, err
	}
	policy = regexp.MustCompile(`(?m)^(witness|group|quorum|cosigner|leaving|require) .*$`).ReplaceAll(policy, nil)
	copied := &Stage{Data: to, Signer: s.Signer}
	copied.SetTime(s.Now())
	return copied, os.WriteFile(to.PolicyPath(), append(policy, "\nquorum none\n"...), 0o644)
}

// lastAsForgery returns a forgery with the time, inputs and parameters of the last release.
func (s *Stage) lastAsForgery(ctx context.Context) (Forgery, error) {
	h, err := s.Head(ctx)
	if err != nil {
		return Forgery{}, err
	}
	source := public.Folder(s.Data.Public())
	last, err := derive.Load(ctx, source, h.Last)
	if err != nil {
		return Forgery{}, err
	}
	f := Forgery{at: h.Last.Time}
	if !h.Last.Parameters.IsZero() {
		if f.parameters, err = source.Blob(ctx, h.Last.Parameters, nil); err != nil {
			return Forgery{}, err
		}
	}
	f.Inputs = func(in *derive.Inputs, blobs *blob.Staged) error {
		*in = *last
		for _, leaf := range last.Leaves(h.Last) {
			data, err := source.Blob(ctx, leaf.Ref, nil)
			if err != nil {
				return err
			}
			blobs.Put(data)
		}
		return nil
	}
	return f, nil
}

// describeFilters makes a report speak of the release that took the honest one's place.
func describeFilters(report *publisher.Report, r *formats.Release) {
	report.Digest, report.Filters = r.Ref().Digest, nil
	for _, c := range r.Channels {
		for _, f := range c.Filters {
			report.Filters = append(report.Filters, publisher.FilterReport{Channel: c.Name, Format: f.Format, Size: f.Full.Size, Delta: f.Download().Size})
		}
	}
}
