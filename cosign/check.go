package cosign

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/rules"
)

// Blobs gives a log's blobs, checked against their names. It may use the room
// in buf, which may be nil.
type Blobs interface {
	Blob(ctx context.Context, ref formats.Ref, buf []byte) ([]byte, error)
}

// A Proposal is a logged release that waits for its seal.
type Proposal struct {
	Release *formats.Release
	Base    *formats.Release // the last sealed release, or nil
	Blobs   Blobs
	Now     time.Time

	signed *formats.Release // the last that this cosigner approved, or nil
}

// A Check returns nil if the proposal may be signed, a *Refusal if it is wrong,
// and any other error if it could not be checked.
type Check func(ctx context.Context, p Proposal) error

// A Refusal says why a cosigner will not sign.
type Refusal struct {
	Release uint64
	Why     string // one printable line
}

func (r *Refusal) Error() string { return fmt.Sprintf("refusing release %d: %s", r.Release, r.Why) }

// approve makes the checks of every role on the last release, and then this role's.
func (c *Cosigner) approve(ctx context.Context, s *state) error {
	r, now := s.Last, c.config.Now()
	if s.signed != nil && s.signed.Number >= r.Number {
		return &Refusal{r.Number, fmt.Sprintf("this key has signed another release numbered %d", s.signed.Number)}
	}
	if _, err := rules.Admit(c.config.Policy, r); errors.Is(err, formats.ErrVersion) {
		return err
	} else if err != nil {
		return &Refusal{r.Number, err.Error()}
	}
	if age := now.Sub(r.Time); age < -rules.ClockSkew || age > c.config.Policy.MaxAge {
		return &Refusal{r.Number, fmt.Sprintf("the release is dated %s, and the time is %s", r.Time.Format(time.RFC3339), now.UTC().Format(time.RFC3339))}
	}
	roster, err := c.rosterOf(ctx, r)
	if err == nil && len(c.keysIn(roster)) == 0 {
		return fmt.Errorf("release %d: %w: the publisher must enrol it with limelite cosigner add", r.Number, verify.ErrNotInRoster)
	}
	if err == nil {
		err = c.config.Check(ctx, Proposal{r, s.Sealed, c.source, now, s.signed})
	}
	if blob.IsMalformed(err) {
		return &Refusal{r.Number, err.Error()}
	}
	return err
}
