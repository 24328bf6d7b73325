package auditor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/derive"
)

// errNoFault is the error for a claim that is well formed, and untrue.
var errNoFault = errors.New("the evidence shows no misbehaviour")

// A proof checks one claim.
type proof struct {
	*formats.Evidence
	policy *formats.Policy
	blobs  blob.Getter
	origin string // of the first checkpoint
}

// prove returns the finding that e proves with the given blobs.
func prove(ctx context.Context, policy *formats.Policy, e *formats.Evidence, blobs blob.Getter) (Finding, error) {
	p := &proof{Evidence: e, policy: policy, blobs: blobs}
	check, ok := map[Code]func(context.Context) (Finding, error){
		SplitView: p.splitView, RepeatedNumber: p.repeatedNumber, BrokenChain: p.brokenChain, BadSeal: p.badSeal,
		DoubleSigned: p.doubleSigned, Malformed: p.malformed,
		OmittedRevocation: p.omittedRevocation, FalseRevocation: p.falseRevocation, BadDelta: p.badDelta, FalseTable: p.falseTable,
		DroppedRevocation: p.droppedRevocation, DroppedCRL: p.droppedCRL, DroppedCertificate: p.droppedCertificate, DroppedIssuer: p.droppedIssuer,
		BrokenPromise: p.brokenPromise,
		FalseHistory:  p.falseHistory, WrongAnswer: p.wrongAnswer, FalseLabel: p.falseLabel, NotLogged: p.notLogged,
	}[Code(e.Claim.Code)]
	if !ok {
		return Finding{}, fmt.Errorf("the evidence has the claim %q: %w", e.Claim.Code, formats.ErrVersion)
	}
	if err := p.checkEntries(); err != nil {
		return Finding{}, err
	}
	f, err := check(ctx)
	if err != nil {
		return Finding{}, err
	}
	f.Code, f.Origin, f.Detail, f.Provable = Code(e.Claim.Code), cmp.Or(f.Origin, p.origin), text.Printable(f.Detail), true
	return f, nil
}

var errIncomplete = errors.New("the evidence lacks a part that its claim needs")

// checkEntries checks that the log's key has signed for each entry.
func (p *proof) checkEntries() error {
	if len(p.Entries) == 0 {
		return nil
	}
	if len(p.Checkpoints) != 1 {
		return errIncomplete
	}
	c, err := verify.OpenCheckpoint(p.policy, p.Checkpoints[0])
	if err != nil {
		return err
	}
	for _, e := range p.Entries {
		if tlog.CheckRecord(e.Proof.Hashes, c.N, c.Hash, e.Proof.N, tlog.RecordHash(e.Data)) != nil {
			return fmt.Errorf("entry %d is not in the checkpoint", e.Proof.N)
		}
	}
	p.origin = c.Origin
	return nil
}

// entry returns the blob of the evidence's entry i, which must be of the given kind.
func entry[T any](ctx context.Context, p *proof, i int, kind formats.Kind, parse func([]byte) (T, error)) (value T, err error) {
	if i >= len(p.Entries) {
		return value, errIncomplete
	}
	leaf, err := formats.ParseLeaf(p.Entries[i].Data)
	if err != nil || leaf.Kind != kind {
		return value, fmt.Errorf("entry %d is not a %s", p.Entries[i].Proof.N, kind)
	}
	return blob.Parse(ctx, p.blobs, leaf.Ref, parse)
}

// release returns the release of the first entry, if this program has its rules.
func (p *proof) release(ctx context.Context) (*formats.Release, error) {
	r, err := entry(ctx, p, 0, formats.KindRelease, formats.ParseRelease)
	if err != nil {
		return nil, err
	}
	_, err = rules.For(r)
	return r, err
}

func describe(is *derive.Issuer, serial formats.Serial) string {
	return fmt.Sprintf("serial %s of %s (issuer %s)", serial, is.Name.Short(), is.Issuer)
}

// judged returns the release of the first entry, with the claim's issuer judged.
func (p *proof) judged(ctx context.Context) (*formats.Release, *derive.Judged, error) {
	r, err := p.release(ctx)
	if err != nil {
		return nil, nil, err
	}
	j, err := derive.JudgeSome(ctx, p.blobs, r, p.Claim.Issuer)
	return r, j, err
}

// expiry returns the expiry of the claim's serial in the shard that the claim
// names, if that is one of the issuer's, which may be nil.
func (p *proof) expiry(ctx context.Context, is *derive.Issuer) (expiry int64, found bool, err error) {
	if is == nil || len(p.Claim.Blobs) != 1 {
		return 0, false, nil
	}
	i := slices.IndexFunc(is.Manifest.Shards, func(s formats.ShardRef) bool { return s.Ref == p.Claim.Blobs[0] })
	if i < 0 {
		return 0, false, nil
	}
	err = (&derive.Shards{Blobs: p.blobs}).Read(ctx, is.Issuer, is.Manifest.Shards[i], func(shard *formats.Shard) error {
		for serial, e := range shard.All() {
			if formats.Serial(serial) == p.Claim.Serial {
				expiry, found = e, true
			}
		}
		return nil
	})
	return expiry, found, err
}

// base returns r's base, and the claim's issuer in it, which may be nil.
func (p *proof) base(ctx context.Context, r *formats.Release) (*formats.Release, *derive.Issuer, error) {
	if r.Base.IsZero() {
		return nil, nil, errIncomplete
	}
	base, err := blob.Parse(ctx, p.blobs, r.Base, formats.ParseRelease)
	if err != nil {
		return nil, nil, err
	}
	j, err := derive.JudgeSome(ctx, p.blobs, base, p.Claim.Issuer)
	if err != nil {
		return nil, nil, err
	}
	return base, j.Find(p.Claim.Issuer), nil
}
