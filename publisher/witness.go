package publisher

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/logread/witnesses"
)

// Witness asks the witnesses that have not cosigned the log's checkpoint to do
// so. Propose and Seal call it, and a caller may in between, once a witness that was
// down is back. A witness that fails is logged, and is no error.
func (p *Publisher) Witness(ctx context.Context) error {
	if p.log == nil {
		return errReadOnly
	}
	_, _, err := p.witness(ctx)
	return err
}

// witness asks each witness that has not cosigned the log's checkpoint to do
// so, and publishes the result. A witness that fails costs only its own line,
// and gives a sentence in failures.
func (p *Publisher) witness(ctx context.Context) (c *verify.Checkpoint, failures []string, err error) {
	if c, err = p.checkpoint(ctx); err != nil {
		return nil, nil, err
	}
	// Witnesses hold the log to what they have seen, so that must outlive this machine.
	if len(c.Witnesses) < len(p.policy.Witnesses) {
		if err := p.uploadTo(ctx, c); err != nil {
			return nil, nil, err
		}
	}
	// A witness with two keys has a line for each, and gives both in one reply.
	replies := map[string]func() ([]byte, error){}
	lines := make([][]byte, len(p.policy.Witnesses))
	errs := make([]error, len(p.policy.Witnesses))
	var wg sync.WaitGroup
	for i, w := range p.policy.Witnesses {
		if slices.Contains(c.Witnesses, w.Name) {
			continue
		}
		if replies[w.URL] == nil {
			replies[w.URL] = sync.OnceValues(func() ([]byte, error) { return p.askWitness(ctx, w.URL, c) })
		}
		ask := replies[w.URL]
		wg.Go(func() {
			var reply []byte
			if reply, errs[i] = ask(); errs[i] == nil {
				lines[i], errs[i] = witnesses.Cosignature(c, reply, w.Verifier)
			}
		})
	}
	wg.Wait()
	for i, err := range errs {
		if name := p.policy.Witnesses[i].Name; err != nil {
			p.opts.Logger.Warn("no cosignature on the checkpoint", "witness", name, "error", err)
			failures = append(failures, fmt.Sprintf("witness %s: %v", name, err))
		}
	}
	if c, err = verify.OpenCheckpoint(p.policy, slices.Concat(c.Data, slices.Concat(lines...))); err != nil {
		return nil, nil, err
	}
	if err := durable.Step(ctx, "cosigned checkpoint", func() error { return p.store.PutCheckpoint(c.Data) }); err != nil {
		return nil, nil, err
	}
	return c, failures, p.upload(ctx)
}

// askWitness returns a witness's reply to c, by c2sp.org/tlog-witness. It
// keeps no record of what a witness has seen: the first answer tells.
func (p *Publisher) askWitness(ctx context.Context, url string, c *verify.Checkpoint) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, witnesses.Timeout)
	defer cancel()
	var proof formats.Proof
	for range 3 {
		reply, err := witnesses.Offer(ctx, p.opts.HTTPClient, url, c, proof)
		refusal, ok := errors.AsType[*witnesses.Refusal](err)
		if ok {
			proof.N, ok = refusal.Seen()
		}
		if !ok {
			return reply, err
		}
		if proof.N > c.N {
			return nil, fmt.Errorf("the witness has seen %d entries, and this log has %d: is the data folder from an older backup?", proof.N, c.N)
		}
		if proof.Hashes, err = p.source.Tree(ctx, c.Tree).Consistency(proof.N); err != nil {
			return nil, err
		}
	}
	return nil, errors.New("the witness's record of the log keeps changing")
}
