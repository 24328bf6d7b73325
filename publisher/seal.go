package publisher

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/cosign/bls"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/history"
)

// ErrQuorum is the error of Seal when too few witnesses or cosigners answered.
// Clients keep the release before. Seal may be called again, and the next
// Propose tries it once more before it moves on.
var ErrQuorum = errors.New("quorum not met")

// A Sealed describes a release that clients can fetch.
type Sealed struct {
	Release uint64   `json:"release"`
	Signers []string `json:"signers"`
	Missing []string `json:"missing"` // the policy's other cosigners
}

// Seal seals the last release and writes its bundle. It waits until every
// cosigner has signed or the window closes. It is safe to repeat.
func (p *Publisher) Seal(ctx context.Context, window time.Duration) (*Sealed, error) {
	if p.log == nil {
		return nil, errReadOnly
	}
	h, err := p.readHead(ctx)
	if err != nil {
		return nil, err
	}
	if h.Last == nil {
		return nil, errors.New("the log has no release to seal")
	}
	roster, err := blob.Parse(ctx, p.source, h.Last.Roster.Full, formats.ParseRoster)
	if err != nil {
		return nil, err
	}
	seal := h.Seal
	if h.Open() {
		// The release may be that of a publisher in another folder.
		if err := p.inbox.Open(h.Last, roster); err != nil {
			return nil, err
		}
		if seal, err = p.collect(ctx, h, roster, window); err != nil {
			return nil, err
		}
		if h, err = p.stillOpen(ctx, h); err != nil {
			return nil, err
		}
		data := seal.Marshal()
		if err := durable.Step(ctx, "seal", func() error { return p.store.PutBlob(data) }); err != nil {
			return nil, err
		}
		if err := p.log.Append(ctx, h.Checkpoint.N, formats.Leaf{Kind: formats.KindSeal, Ref: formats.RefOf(data)}.Marshal()); err != nil {
			return nil, err
		}
		if h, err = p.readHead(ctx); err != nil {
			return nil, err
		}
	}
	if err := errors.Join(durable.Step(ctx, "close inbox", p.inbox.Close), p.publishBundle(ctx, h)); err != nil {
		return nil, err
	}
	s, _ := p.signers(roster, seal)
	return s, nil
}

// stillOpen returns the head after a wait for the cosigners of h's last release.
func (p *Publisher) stillOpen(ctx context.Context, h *history.Head) (*history.Head, error) {
	if p.meanwhile == nil {
		return h, nil
	}
	now, err := p.readHead(ctx)
	if err == nil && (!same(now.Last, h.Last) || !now.Open()) {
		return nil, fmt.Errorf("%w: release %d is no longer open", ErrConflict, h.Last.Number)
	}
	return now, err
}

// signers sorts the policy's keys by whether they are in seal, and returns those
// that count. It names an old key apart, since older policies need that one.
func (p *Publisher) signers(roster formats.Roster, seal *formats.Seal) (*Sealed, []formats.PolicyCosigner) {
	in := map[formats.PublicKey]bool{}
	for _, i := range seal.Signers.Positions() {
		if i < len(roster) {
			in[roster[i].Key] = true
		}
	}
	s := &Sealed{Release: seal.Number, Signers: []string{}, Missing: []string{}}
	var signed []formats.PolicyCosigner
	all := slices.Concat(p.policy.Cosigners, p.policy.Leaving)
	for i, c := range all {
		name := c.Name
		if slices.ContainsFunc(all[i+1:], func(later formats.PolicyCosigner) bool { return later.Name == c.Name }) {
			name += " (old key)"
		}
		if !in[c.Key.Key] {
			s.Missing = append(s.Missing, name)
			continue
		}
		if s.Signers = append(s.Signers, name); i < len(p.policy.Cosigners) {
			signed = append(signed, c)
		}
	}
	return s, signed
}

// collect waits for the cosignatures of the last release, and aggregates them.
func (p *Publisher) collect(ctx context.Context, h *history.Head, roster formats.Roster, window time.Duration) (_ *formats.Seal, err error) {
	const poll, askAgain, mention = 25 * time.Millisecond, 5 * time.Second, 2 * time.Second
	r, checkpoint := h.Last, h.Checkpoint
	seal := &formats.Seal{Number: r.Number, Release: r.Ref()}
	signatures := map[int]bls.Signature{}
	var failures []string
	var asked time.Time
	for start, mentioned := time.Now(), false; ; {
		if len(checkpoint.Witnesses) < len(p.policy.Witnesses) && time.Since(asked) > askAgain {
			if checkpoint, failures, err = p.witness(ctx); err != nil {
				return nil, err
			}
			asked = time.Now()
		}
		for i, key := range roster {
			if _, ok := signatures[i]; ok {
				continue
			}
			if signature, ok := p.inbox.Get(r, key); ok {
				signatures[i], seal.Signers = signature, seal.Signers.With(i)
			}
		}
		if len(signatures) == len(roster) && checkpoint.CheckQuorum() == nil || time.Since(start) >= window {
			break
		}
		if p.meanwhile != nil {
			_, signed := p.signers(roster, seal)
			if p.meanwhile(time.Since(start), p.policy.CheckSigners(signed) == nil) {
				break
			}
		}
		if !mentioned && time.Since(start) > mention {
			s, _ := p.signers(roster, seal)
			p.opts.Logger.Info("waiting for cosignatures, which arrive through limelite serve", "release", r.Number, "from", strings.Join(s.Missing, ","), "window", window)
			mentioned = true
		}
		if err := durable.Sleep(ctx, poll); err != nil {
			return nil, fmt.Errorf("release %d is logged but not sealed: %w", r.Number, err)
		}
	}

	if err := checkpoint.CheckQuorum(); err != nil {
		return nil, fmt.Errorf("release %d is logged but not sealed: %w: %s", r.Number, ErrQuorum, strings.Join(failures, "; "))
	}
	s, signed := p.signers(roster, seal)
	if err := p.policy.CheckSigners(signed); err != nil {
		return nil, fmt.Errorf("release %d is logged but not sealed: %w: %w (nothing from %s)", r.Number, ErrQuorum, err, strings.Join(s.Missing, ", "))
	}
	if len(signatures) > 0 {
		if seal.Signature, err = bls.Aggregate(slices.Collect(maps.Values(signatures))); err != nil {
			return nil, err
		}
	}
	return seal, nil
}
