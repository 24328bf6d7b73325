package auditor

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/rules/promise"
)

// A receipt is one of Options.Receipts, verified.
type receipt struct {
	*promise.Receipt
	file []byte

	kept   map[formats.Ref]bool // by these releases
	broken bool
}

func openReceipts(opts Options) (receipts []*receipt, _ error) {
	for i, file := range opts.Receipts {
		r, err := promise.Open(opts.Policy, file)
		if err != nil {
			return nil, fmt.Errorf("receipt %d: %w", i+1, err)
		}
		receipts = append(receipts, &receipt{Receipt: r, file: file, kept: map[formats.Ref]bool{}})
	}
	return receipts, nil
}

// A sealing is the entries of a release and of its seal.
type sealing struct{ release, seal history.Event }

// checkReceipts reports, for each receipt, the first sealed release that breaks it.
func (p *pass) checkReceipts(ctx context.Context) {
	if len(p.receipts) == 0 {
		return
	}
	earliest := slices.MinFunc(p.receipts, func(a, b *receipt) int { return a.Time.Compare(b.Time) })
	sealings, err := p.sealedSince(ctx, earliest.Time)
	if err != nil {
		p.report.unchecked(0, fmt.Errorf("the receipts could not be checked: %w", err))
		return
	}
	for _, r := range p.receipts {
		if r.Origin != p.largest.Origin {
			p.failed = cmp.Or(p.failed, fmt.Errorf("the receipt for %s is of the log %s, not %s", r.Input, r.Origin, p.largest.Origin))
			return
		}
		for _, s := range sealings {
			release := s.release.Release
			if r.broken || r.kept[release.Ref()] || !r.Binds(release) {
				continue
			}
			if err := p.checkReceipt(ctx, r, s); err != nil && !p.pruned(release, err) {
				p.report.unchecked(release.Number, fmt.Errorf("the receipt for %s: %w", r.Input, err))
			}
		}
	}
}

// sealedSince returns the sealed releases that are not dated before t, in order.
func (p *pass) sealedSince(ctx context.Context, t time.Time) (sealings []sealing, _ error) {
	seals := map[formats.Ref]history.Event{}
	for e, err := range history.Backward(ctx, p.sources, p.tree, p.tree.N) {
		if blob.IsMalformed(err) {
			continue // which is a finding already
		} else if err != nil {
			return nil, err
		}
		if e.Seal != nil {
			seals[e.Seal.Release] = e
		}
		if seal, ok := seals[e.Leaf.Ref]; ok && e.Release != nil {
			if e.Release.Time.Before(t) {
				break
			}
			sealings = append(sealings, sealing{e, seal})
		}
	}
	slices.Reverse(sealings)
	return sealings, nil
}

func (p *pass) checkReceipt(ctx context.Context, r *receipt, s sealing) error {
	release := s.release.Release
	table, err := blob.Parse(ctx, p.sources, release.Issuers.Full, formats.ParseIssuers)
	if err != nil {
		return err
	}
	for _, issuer := range r.Input.Issuers(table) {
		c, err := promise.NewCase(ctx, p.sources, release, issuer)
		if err != nil {
			return err
		} else if c == nil {
			continue
		}
		if breach, err := c.Breach(ctx, r.Input, c.Manifest.Shards); err != nil {
			return err
		} else if breach != nil {
			return p.accuseOfBreach(ctx, r, s, issuer, breach.Shard)
		}
	}
	r.kept[release.Ref()] = true
	return nil
}

func (p *pass) accuseOfBreach(ctx context.Context, r *receipt, s sealing, issuer formats.Issuer, shard formats.Ref) error {
	blobs := &blob.Staged{Under: p.sources}
	claim := formats.Claim{Code: string(BrokenPromise), Issuer: issuer, Blobs: []formats.Ref{blobs.Put(r.file)}}
	if !shard.IsZero() {
		claim.Blobs = append(claim.Blobs, shard)
	}
	e := &formats.Evidence{Claim: claim, Checkpoints: [][]byte{p.largest.Data}}
	for _, entry := range []history.Event{s.release, s.seal} {
		hashes, err := tlog.ProveRecord(p.tree.N, entry.Index, p.tree)
		if err != nil {
			return err
		}
		e.Entries = append(e.Entries, formats.ProvenEntry{Data: entry.Data, Proof: formats.Proof{N: entry.Index, Hashes: hashes}})
	}
	err := p.present(ctx, p.report, e, blobs)
	r.broken = err == nil && p.failed == nil
	return err
}

// brokenPromise holds a release and its seal against a receipt, which is the claim's
// first blob. The second, unless the issuer is covered by CRL, is a shard.
func (p *proof) brokenPromise(ctx context.Context) (Finding, error) {
	if n := len(p.Claim.Blobs); n < 1 || n > 2 {
		return Finding{}, errIncomplete
	}
	r, err := p.release(ctx)
	if err != nil {
		return Finding{}, err
	}
	seal, err := entry(ctx, p, 1, formats.KindSeal, formats.ParseSeal)
	if err != nil {
		return Finding{}, err
	}
	file, err := p.blobs.Blob(ctx, p.Claim.Blobs[0], nil)
	if err != nil {
		return Finding{}, err
	}
	receipt, err := promise.Open(p.policy, file)
	if err != nil {
		return Finding{}, err
	}
	if seal.Release != r.Ref() || receipt.Origin != p.origin || !receipt.Binds(r) {
		return Finding{}, errNoFault
	}
	c, err := promise.NewCase(ctx, p.blobs, r, p.Claim.Issuer)
	if c == nil {
		return Finding{}, cmp.Or(err, errNoFault)
	}
	shards := slices.DeleteFunc(slices.Clone(c.Manifest.Shards), func(s formats.ShardRef) bool { return !slices.Contains(p.Claim.Blobs[1:], s.Ref) })
	b, err := c.Breach(ctx, receipt.Input, shards)
	if b == nil {
		return Finding{}, cmp.Or(err, errNoFault)
	}
	text := fmt.Sprintf("channel %s answers good for %s, which %s revokes, and a receipt promised otherwise from %s",
		b.Channel, describe(c.Issuer, b.Serial), receipt.Input, receipt.Time.Format(time.RFC3339))
	return Finding{Release: r.Number, Issuer: p.Claim.Issuer, Serial: b.Serial, Input: b.Input, Detail: text}, nil
}
