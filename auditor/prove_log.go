package auditor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/filterkit/params"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/view"
)

func (p *proof) splitView(context.Context) (Finding, error) {
	if len(p.Checkpoints) != 2 {
		return Finding{}, errIncomplete
	}
	larger, err1 := verify.OpenCheckpoint(p.policy, p.Checkpoints[0])
	smaller, err2 := verify.OpenCheckpoint(p.policy, p.Checkpoints[1])
	if err := errors.Join(err1, err2); err != nil {
		return Finding{}, err
	}
	root := larger.Hash
	if hashes := p.Consistency.Hashes; larger.N != smaller.N {
		if len(hashes) == 0 || p.Consistency.N != smaller.N || tlog.CheckTree(hashes[1:], larger.N, larger.Hash, smaller.N, hashes[0]) != nil {
			return Finding{}, errors.New("the consistency proof does not verify")
		}
		root = hashes[0]
	}
	if larger.Origin != smaller.Origin || root == smaller.Hash {
		return Finding{}, errNoFault
	}
	return Finding{Origin: larger.Origin, Detail: fmt.Sprintf("the log %s signed two checkpoints that conflict: one of size %d with the root %s, and one of size %d with the root %s",
		larger.Origin, smaller.N, smaller.Hash, larger.N, larger.Hash)}, nil
}

func (p *proof) repeatedNumber(ctx context.Context) (Finding, error) {
	a, err1 := entry(ctx, p, 0, formats.KindRelease, formats.ParseRelease)
	b, err2 := entry(ctx, p, 1, formats.KindRelease, formats.ParseRelease)
	if err := errors.Join(err1, err2); err != nil {
		return Finding{}, err
	}
	i, j := p.Entries[0].Proof.N, p.Entries[1].Proof.N
	if a.Number != b.Number || i == j {
		return Finding{}, errNoFault
	}
	return Finding{Release: a.Number, Detail: fmt.Sprintf("the log has two releases numbered %d, in entries %d and %d", a.Number, min(i, j), max(i, j))}, nil
}

// brokenChain holds a release against the blobs that it names or, given a second
// entry, against that release or seal.
func (p *proof) brokenChain(ctx context.Context) (Finding, error) {
	r, err := entry(ctx, p, 0, formats.KindRelease, formats.ParseRelease)
	if err != nil {
		return Finding{}, err
	}
	broken := func(how string) (Finding, error) { return Finding{Release: r.Number, Detail: "it " + how}, nil }
	if len(p.Entries) > 1 {
		if leaf, _ := formats.ParseLeaf(p.Entries[1].Data); leaf.Kind == formats.KindSeal {
			seal, err := entry(ctx, p, 1, formats.KindSeal, formats.ParseSeal)
			if err == nil && r.BaseNumber < seal.Number && seal.Number < r.Number {
				return broken(fmt.Sprintf("does not start its deltas from release %d, which is sealed", seal.Number))
			}
			return Finding{}, cmp.Or(err, errNoFault)
		}
		other, err := entry(ctx, p, 1, formats.KindRelease, formats.ParseRelease)
		if err == nil && (other.Number+1 == r.Number && other.Ref() != r.Previous || other.Number == r.BaseNumber && other.Ref() != r.Base) {
			return broken(fmt.Sprintf("names another release %d than the one in the log", other.Number))
		}
		return Finding{}, cmp.Or(err, errNoFault)
	}
	if r.Origin != p.origin {
		return broken("is of another log, " + r.Origin)
	}
	if !r.Previous.IsZero() {
		if previous, err := blob.Parse(ctx, p.blobs, r.Previous, formats.ParseRelease); err != nil {
			return Finding{}, err
		} else if previous.Number+1 != r.Number {
			return broken(fmt.Sprintf("follows release %d", previous.Number))
		}
	}
	if !r.Base.IsZero() {
		if base, err := blob.Parse(ctx, p.blobs, r.Base, formats.ParseRelease); err != nil {
			return Finding{}, err
		} else if base.Number != r.BaseNumber || r.Time.Before(base.Time) {
			return broken(fmt.Sprintf("is dated before its base, release %d, or misnumbers it", base.Number))
		} else if history.CheckRules(base, r) != nil {
			return broken(fmt.Sprintf("follows rules %d, after its base followed rules %d", r.Rules, base.Rules))
		}
	}
	return Finding{}, errNoFault
}

// sealed returns the release that a seal names, and its roster.
func (p *proof) sealed(ctx context.Context, seal *formats.Seal) (*formats.Release, formats.Roster, error) {
	r, err := blob.Parse(ctx, p.blobs, seal.Release, formats.ParseRelease)
	if err != nil {
		return nil, nil, err
	}
	roster, err := blob.Parse(ctx, p.blobs, r.Roster.Full, formats.ParseRoster)
	return r, roster, err
}

func (p *proof) badSeal(ctx context.Context) (Finding, error) {
	seal, err := entry(ctx, p, 0, formats.KindSeal, formats.ParseSeal)
	if err != nil {
		return Finding{}, err
	}
	if len(p.Entries) > 1 {
		return p.straySeal(seal)
	}
	r, roster, err := p.sealed(ctx, seal)
	if err == nil {
		_, err = new(verify.Keys).Seal(r, roster, seal)
	} else if !blob.IsMalformed(err) {
		return Finding{}, err
	}
	if err == nil {
		return Finding{}, errNoFault
	}
	return Finding{Release: seal.Number, Detail: "the seal is false: " + err.Error()}, nil
}

// doubleSigned needs no log: the signatures speak for themselves.
func (p *proof) doubleSigned(ctx context.Context) (Finding, error) {
	if len(p.Claim.Blobs) != 2 {
		return Finding{}, errIncomplete
	}
	var releases [2]*formats.Release
	var signers [2][]string // by name, since a cosigner may have two keys
	for i, ref := range p.Claim.Blobs {
		seal, err := blob.Parse(ctx, p.blobs, ref, formats.ParseSeal)
		var roster formats.Roster
		if err == nil {
			releases[i], roster, err = p.sealed(ctx, seal)
		}
		var keys []formats.PublicKey
		if err == nil {
			keys, err = new(verify.Keys).Seal(releases[i], roster, seal)
		}
		if err != nil {
			return Finding{}, err
		}
		for _, c := range verify.Cosigners(p.policy, keys) {
			signers[i] = append(signers[i], c.Name)
		}
	}
	names := slices.DeleteFunc(signers[0], func(name string) bool { return !slices.Contains(signers[1], name) })
	a, b := releases[0], releases[1]
	if a.Origin != b.Origin || a.Number != b.Number || a.Ref() == b.Ref() || len(names) == 0 {
		return Finding{}, errNoFault
	}
	return Finding{Origin: a.Origin, Release: a.Number, Detail: fmt.Sprintf("%s signed two releases of %s with this number", strings.Join(names, " and "), a.Origin)}, nil
}

// malformed reads an entry and, for a release, its roster, its index and the
// inputs of the claim's issuer. It reads a shard, the parameters or a channel's sets
// only if the claim names them.
func (p *proof) malformed(ctx context.Context) (f Finding, err error) {
	if len(p.Entries) != 1 {
		return f, errIncomplete
	}
	leaf, err := formats.ParseLeaf(p.Entries[0].Data)
	switch {
	case err != nil:
		err = &blob.MalformedError{Ref: formats.RefOf(p.Entries[0].Data), Err: err}
	case leaf.Kind == formats.KindSeal:
		_, err = entry(ctx, p, 0, leaf.Kind, formats.ParseSeal)
	default:
		var r *formats.Release
		if r, err = p.release(ctx); err == nil {
			f.Release, err = r.Number, p.readInputs(ctx, r)
		}
	}
	if !blob.IsMalformed(err) {
		return Finding{}, cmp.Or(err, errNoFault)
	}
	f.Detail = fmt.Sprintf("entry %d: %v", p.Entries[0].Proof.N, err)
	return f, nil
}

func (p *proof) readInputs(ctx context.Context, r *formats.Release) error {
	if _, err := blob.Parse(ctx, p.blobs, r.Roster.Full, formats.ParseRoster); err != nil {
		return err
	}
	if slices.Contains(p.Claim.Blobs, r.Parameters) && !r.Parameters.IsZero() {
		_, err := blob.Parse(ctx, p.blobs, r.Parameters, params.ParseLogged)
		return err
	}
	if channel := p.Claim.Channel; p.Claim.Part == partSets && slices.Contains(channelsWithSets(r), channel) {
		_, err := view.LoadSets(ctx, p.blobs, r, channel)
		return err
	}
	j, err := derive.JudgeSome(ctx, p.blobs, r, p.Claim.Issuer)
	if err != nil || len(p.Claim.Blobs) == 0 {
		return err
	}
	_, _, err = p.expiry(ctx, j.Find(p.Claim.Issuer))
	return err
}
