package recovery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/logread/witnesses"
)

// A stance is what a witness makes of the folder's checkpoint.
type stance int

const (
	silent   stance = iota
	agrees          // it has seen nothing outside it
	behind          // it has seen fewer entries, but does not say which
	disputes        // it says that it has seen more entries, or others
)

type answer struct {
	stance stance
	why    string
	size   int64              // of one that is behind
	seen   *verify.Checkpoint // what it shows monitors, if it was asked and does
}

// askWitnesses returns an answer for each witness of the policy, or ErrStale if
// one proves its case.
func (f *Folder) askWitnesses(ctx context.Context, ours *verify.Checkpoint) ([]answer, error) {
	answers := make([]answer, len(f.Policy.Witnesses))
	f.eachWitness(ctx, func(ctx context.Context, i int, w formats.PolicyWitness) {
		// With the old size equal to the new, a witness can only repeat what it
		// has signed, or refuse. So this moves none, and plain ones answer it too.
		if answers[i] = f.offer(ctx, w, ours, formats.Proof{N: ours.N}); answers[i].stance != agrees {
			answers[i].seen = f.monitor(ctx, w)
		}
	})
	for i, a := range answers {
		if a.seen == nil {
			continue
		}
		if err := f.within(ctx, ours, a.seen, "the witness "+f.Policy.Witnesses[i].Name); err != nil {
			return nil, err
		}
		if a.stance == behind && a.size == a.seen.N {
			answers[i].stance = agrees
		}
	}
	// The only way to learn which entries a plain witness has is to offer it the
	// rest. A fork must not win witnesses that way, so it waits for the others.
	hopeful := slices.Clone(answers)
	for i := range hopeful {
		if hopeful[i].stance == behind {
			hopeful[i].stance = agrees
		}
	}
	if _, disputed, enough := f.weigh(hopeful); disputed && !enough {
		return hopeful, ctx.Err()
	}
	if f.Save != nil && slices.ContainsFunc(answers, func(a answer) bool { return a.stance == behind }) {
		if err := f.Save(ctx, ours); err != nil {
			return nil, err
		}
	}
	errs := make([]error, len(answers))
	f.eachWitness(ctx, func(ctx context.Context, i int, w formats.PolicyWitness) {
		if answers[i].stance != behind {
			return
		}
		proof := formats.Proof{N: answers[i].size}
		if proof.Hashes, errs[i] = public.Folder(f.Dir).Tree(ctx, ours.Tree).Consistency(proof.N); errs[i] == nil {
			answers[i] = f.offer(ctx, w, ours, proof)
		}
	})
	return answers, cmp.Or(ctx.Err(), cmp.Or(errs...))
}

func (f *Folder) eachWitness(ctx context.Context, do func(context.Context, int, formats.PolicyWitness)) {
	ctx, cancel := context.WithTimeout(ctx, witnesses.Timeout)
	defer cancel()
	var wg sync.WaitGroup
	for i, w := range f.Policy.Witnesses {
		wg.Go(func() { do(ctx, i, w) })
	}
	wg.Wait()
}

// offer sends a witness the folder's checkpoint, and reads its stance from the reply.
func (f *Folder) offer(ctx context.Context, w formats.PolicyWitness, ours *verify.Checkpoint, proof formats.Proof) answer {
	reply, err := witnesses.Offer(ctx, f.Client, w.URL, ours, proof)
	if err == nil {
		if _, err = witnesses.Cosignature(ours, reply, w.Verifier); err == nil {
			return answer{stance: agrees}
		}
	}
	refusal, ok := errors.AsType[*witnesses.Refusal](err)
	if !ok || !refusal.OfHistory() {
		return answer{why: err.Error()}
	}
	switch n, ok := refusal.Seen(); {
	case !ok || n == proof.N:
		return answer{stance: disputes, why: fmt.Sprintf("the witness says that it has seen other entries than this log's first %d", proof.N)}
	case n > ours.N:
		return answer{stance: disputes, why: fmt.Sprintf("the witness says that it has seen %d entries, and this log has %d", n, ours.N)}
	case n == 0:
		return answer{stance: agrees}
	default:
		return answer{stance: behind, why: "the witness's record of the log keeps changing", size: n}
	}
}

// monitor returns the checkpoint that a witness shows monitors, or nil. It needs
// no cosignature, since the log's own is what proves that the log went there.
func (f *Folder) monitor(ctx context.Context, w formats.PolicyWitness) *verify.Checkpoint {
	c, _ := witnesses.Shown(ctx, f.Client, f.Policy, w, f.Origin)
	return c
}
