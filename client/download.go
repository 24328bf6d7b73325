package client

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/view"
)

// maxLayers bounds the deltas that a database holds, and so its size and the
// time of a check.
const maxLayers = 128

// fatal reports whether a failure of the shorter path ends the update. After
// any other, the full filter or table is fetched instead.
func fatal(ctx context.Context, err error) bool {
	return ctx.Err() != nil || errors.Is(err, public.ErrDamaged) || errors.Is(err, ErrFork) || errors.Is(err, ErrRollback)
}

// fetchStack returns the filters of the latest release, which the given keys
// signed, by whichever path is fewer bytes. It checks the log's consistency on
// the way, since the bundles of the deltas prove that for free.
func (u *updater) fetchStack(ctx context.Context, signers []formats.PublicKey) (*view.Stack, error) {
	r := u.latest.Release
	reusable := u.held != nil && bytes.Equal(u.policyText, u.held.policyText) &&
		u.channel == u.held.channel && u.format.Name() == u.held.format.Name()
	if reusable && r.Number == u.held.bundle.Release.Number && (!u.full || len(u.held.view.Layers) == 1) {
		return u.held.view.Stack, u.extends(ctx, u.held.checkpoint, u.latest)
	}
	if reusable && !u.full && u.deltasAreCheaper() {
		if stack, err := u.applyDeltas(ctx, signers); err == nil || fatal(ctx, err) {
			return stack, err
		}
	}
	if u.held != nil {
		if err := u.extends(ctx, u.held.checkpoint, u.latest); err != nil {
			return nil, err
		}
	}
	lists, err := u.fetchLists(ctx, r, u.steps)
	if err != nil {
		return nil, err
	}
	f, _ := r.Filter(u.channel, u.format.Name())
	data, err := u.from.Blob(ctx, f.Full, nil)
	if err != nil {
		return nil, err
	}
	return view.NewStack(u.rules, u.format, lists, view.Layer{Number: r.Number, Signers: signers, Data: data})
}

func (u *updater) deltasAreCheaper() bool {
	layered := u.format.Layered()
	if len(u.steps) == 0 || layered && len(u.held.view.Layers)+len(u.steps) > maxLayers {
		return false
	}
	f, _ := u.latest.Release.Filter(u.channel, u.format.Name())
	full, deltas := f.Full.Size, int64(0)
	before := u.held.bundle.Release
	for _, r := range u.steps {
		f, lifted := r.Filter(u.channel, u.format.Name())
		if f.Download().IsZero() || !rules.Continues(u.held.bundle.Release, r) {
			return false
		}
		if deltas += f.Download().Size; layered {
			cost, _ := tableCost(listsOf, before, []*formats.Release{r})
			deltas, before = deltas+lifted.Size+cost, r
		}
	}
	if layered {
		cost, _ := tableCost(listsOf, u.held.bundle.Release, u.steps)
		full += cost
		deltas += int64(len(u.steps)-1) * int64(len(u.latest.Marshal()))
	}
	return deltas < full
}

// applyDeltas takes the held filters through each step.
func (u *updater) applyDeltas(ctx context.Context, signers []formats.PublicKey) (*view.Stack, error) {
	stack, checkpoint := u.held.view.Stack, u.held.checkpoint
	for i, r := range u.steps {
		f, lifted := r.Filter(u.channel, u.format.Name())
		layer := view.Layer{Number: r.Number, Signers: signers}
		lists := stack.Lists
		var err error
		// A delta that rewrites the filter ends in the latest release's own
		// bytes. A layered one is trusted as it is, so its release must pass too.
		if last := i == len(u.steps)-1; last || u.format.Layered() {
			b := u.latest
			if !last {
				if b, layer.Signers, err = u.fetchStep(ctx, u.steps[:i+1]); err != nil {
					return nil, err
				}
			}
			if err := u.extends(ctx, checkpoint, b); err != nil {
				return nil, err
			}
			checkpoint = b.In
			if lists, err = u.fetchLists(ctx, r, u.steps[:i+1]); err != nil {
				return nil, err
			}
		}
		if u.format.Layered() && u.policy.OwnCA && !u.signedThroughout(signers, append(slices.Clip(stack.Layers), layer)) {
			return nil, errors.New("a CA of the latest release did not sign an earlier one")
		}
		if u.format.Layered() && !lifted.IsZero() {
			if layer.Lifted, err = blob.Parse(ctx, u.from, lifted, formats.ParseLifted); err != nil {
				return nil, err
			}
		}
		if layer.Data, err = u.from.Blob(ctx, f.Download(), nil); err != nil {
			return nil, err
		}
		if stack, err = stack.Apply(u.format, f, lists, layer); err != nil {
			return nil, err
		}
	}
	return stack, nil
}

// fetchStep returns the verified bundle of the last of steps, and its signers.
func (u *updater) fetchStep(ctx context.Context, steps []*formats.Release) (*history.Logged, []formats.PublicKey, error) {
	b, err := history.Of(ctx, u.from, u.policy, steps[len(steps)-1])
	if err != nil {
		return nil, nil, err
	}
	signers, err := u.checkSeal(ctx, b, steps)
	return b, signers, err
}

// signedThroughout reports whether each CA among signers signed every layer,
// with any of its keys.
func (u *updater) signedThroughout(signers []formats.PublicKey, layers []view.Layer) bool {
	latest := verify.Cosigners(u.policy, signers)
	for _, l := range layers {
		earlier := verify.Cosigners(u.policy, l.Signers)
		for _, c := range latest {
			if c.Role == formats.RoleCA && !slices.ContainsFunc(earlier, func(e formats.PolicyCosigner) bool { return e.Name == c.Name }) {
				return false
			}
		}
	}
	return true
}
