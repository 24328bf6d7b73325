package derive

import (
	"slices"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
)

// The CA in the middle of a chain gave its subordinate a key for CRLs, and has
// revoked it. Judging the subordinate alone must find that, wherever its manifest
// puts the chain.
func TestJudgeSomeHearsTheWholeChain(t *testing.T) {
	now := time.Unix(1_800_000_000, 0)
	root := simpki.NewCA("Root", nil, now)
	middle := simpki.NewCA("Middle", root, now)
	ca := simpki.NewCA("CA", middle, now)
	leaf := ca.Issue(now, simpki.Day)
	leaf.Revoke(now, simpki.KeyCompromise)
	signer := middle.CRLSigner(ca, now, leaf)

	for _, revoked := range []int{1, 0} {
		if revoked == 0 {
			signer.Self.Revoke(now, simpki.KeyCompromise)
		}
		for _, misplaced := range []bool{false, true} {
			blobs := new(blob.Staged)
			put := func(blob []byte) []formats.Ref { return []formats.Ref{blobs.Put(blob)} }
			m := &formats.Manifest{
				Issuer: ca.Issuer, Certificates: put(ca.Self.DER), Anchors: []formats.Issuer{root.Issuer}, CRLs: put(signer.CRL(now, simpki.Day)),
				Signers: slices.Concat(put(signer.Self.DER), put(middle.Self.DER), put(root.Self.DER)),
			}
			if misplaced {
				m.Certificates, m.Signers = append(m.Certificates, m.Signers...), nil
			}
			index := new(formats.Inputs)
			for _, m := range []*formats.Manifest{m, {Issuer: middle.Issuer, Certificates: put(middle.Self.DER), CRLs: put(middle.CRL(now, simpki.Day))}} {
				index.Manifests = append(index.Manifests, formats.ManifestRef{Issuer: m.Issuer, Ref: blobs.Put(m.Marshal())})
			}
			slices.SortFunc(index.Manifests, func(a, b formats.ManifestRef) int { return a.Issuer.Compare(b.Issuer) })
			r := &formats.Release{Rules: 1, Time: now, Inputs: blobs.Put(index.Marshal()), InputsRoot: index.Root()}

			all, err1 := Judge(t.Context(), blobs, r)
			some, err2 := JudgeSome(t.Context(), blobs, r, ca.Issuer)
			if err1 != nil || err2 != nil {
				t.Fatal(err1, err2)
			}
			if a, s := len(all.Find(ca.Issuer).Revoked), len(some.Find(ca.Issuer).Revoked); a != revoked || s != revoked {
				t.Errorf("misplaced %v: Judge finds %d revocations and JudgeSome %d, want %d", misplaced, a, s, revoked)
			}
		}
	}
}
