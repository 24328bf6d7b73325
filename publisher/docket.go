package publisher

import (
	"context"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/rules/promise"
)

// The log is the only record of what a publisher has promised, so it binds every
// process and every standby. A submitted input gets a leaf before its receipt, and
// another just before each release for as long as the promise runs. The publisher
// therefore never reads further back than the last release, and pruning keeps the blob.
const (
	kindSubmitted formats.Kind = "submitted"
	kindUrgent    formats.Kind = "submitted-urgent" // with a new revocation, so a release is due
)

// A docket is the submitted inputs that the next release must take in.
type docket struct {
	refs   []formats.Ref // the newest first
	urgent bool
}

func (p *Publisher) readDocket(ctx context.Context, h *history.Head) (docket, error) {
	var d docket
	seen, released := map[formats.Ref]bool{}, false
	for e, err := range p.source.Tree(ctx, h.Checkpoint.Tree).Backward(h.Checkpoint.N) {
		if err != nil {
			return d, err
		}
		leaf, err := formats.ParseLeaf(e.Data)
		switch {
		case err == nil && (leaf.Kind == kindSubmitted || leaf.Kind == kindUrgent):
			d.urgent = d.urgent || leaf.Kind == kindUrgent && !released
			if !seen[leaf.Ref] {
				seen[leaf.Ref] = true
				d.refs = append(d.refs, leaf.Ref)
			}
		case released:
			return d, nil
		case leaf.Kind == formats.KindRelease:
			released = true
		}
	}
	return d, nil
}

// checkDocket fails if h has an input that a draft from the docket old would lack.
// Only another publisher of a shared log can have added one.
func (p *Publisher) checkDocket(ctx context.Context, h *history.Head, old docket) error {
	if !p.config.Shared() {
		return nil
	}
	now, err := p.readDocket(ctx, h)
	if err == nil && len(now.refs) != len(old.refs) {
		return fmt.Errorf("%w: it has given a receipt", ErrConflict)
	}
	return err
}

// readSubmitted reads the docket and its inputs.
func (d *draft) readSubmitted(ctx context.Context, h *history.Head) (err error) {
	if d.docket, err = d.p.readDocket(ctx, h); err != nil {
		return err
	}
	for _, ref := range slices.Backward(d.docket.refs) {
		in, err := blob.Parse(ctx, d.Blobs, ref, promise.ParseInput)
		switch {
		case err == nil:
			d.submitted = append(d.submitted, in)
		case d.req.Force && ctx.Err() == nil:
			d.report.warn(fmt.Sprintf("the submitted input %s is lost, so this release may break its receipt", ref.Digest))
		default:
			return fmt.Errorf("a submitted input is lost, so restore it from a backup or a witness, or risk breaking its receipt with --force: %w", err)
		}
	}
	return nil
}
