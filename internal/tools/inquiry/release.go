package inquiry

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/rules"
)

// A Release is a release that is sealed in a witnessed checkpoint.
type Release struct {
	*formats.Release

	// Shortfall says which of the policy's cosigner quorums it misses, if any.
	Shortfall error

	log     *Log
	issuers formats.Issuers
}

// Release returns the release with the given number, or for zero the latest.
// Only one that is asked for by number may have a Shortfall: it may be older than
// the policy, or be the one that its cosigners refused and an auditor wants to see.
func (l *Log) Release(ctx context.Context, number uint64) (*Release, error) {
	h, err := l.head(ctx)
	if err != nil {
		return nil, err
	}
	b, err := l.sealed(ctx, h, cmp.Or(number, h.Release.Number))
	if err != nil {
		return nil, err
	}
	r := &Release{Release: b.Release, log: l}
	if _, err := rules.For(r.Release); err != nil {
		return nil, err
	}
	roster, err := blob.Parse(ctx, r.blobs(), r.Roster.Full, formats.ParseRoster)
	if err != nil {
		return nil, err
	}
	_, err = new(verify.Keys).Admit(l.Policy, b, roster, l.Source)
	switch shortfall, short := errors.AsType[*verify.ShortfallError](err); {
	case short && number == 0:
		return nil, fmt.Errorf("refusing release %d, the latest of %s: %w: %s", r.Number, l.Source, shortfall, l.instead(r.Release))
	case short:
		r.Shortfall = shortfall
	case err != nil:
		return nil, err
	}
	if r.issuers, err = blob.Parse(ctx, r.blobs(), r.Issuers.Full, formats.ParseIssuers); err != nil {
		return nil, err
	}
	return r, nil
}

// instead says what can be read when the latest release is refused.
func (l *Log) instead(latest *formats.Release) string {
	anyway := fmt.Sprintf("--release %d to read this one all the same", latest.Number)
	switch {
	case l.Seen != nil && l.Seen.Number < latest.Number:
		return fmt.Sprintf("give --release %d for the one that the database holds, or %s", l.Seen.Number, anyway)
	case latest.BaseNumber > 0:
		return fmt.Sprintf("give --release %d for the one before, or %s", latest.BaseNumber, anyway)
	}
	return "give " + anyway
}

func (r *Release) blobs() blobs { return blobs{r.log.Source} }

// Stale reports whether the release is older than the policy's max-age.
func (r *Release) Stale() bool { return r.log.stale(r.Release) }
