package formats

import (
	"errors"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/base/prooftext"
)

// A Bundle is what a client fetches first: a sealed release and the proof that
// both are in the log. It is a file of these sections:
//
//	release
//	seal
//	release-proof    c2sp.org/tlog-proof, up to its checkpoint
//	seal-proof       likewise
//	checkpoint       the end of both proofs, with the witnesses' cosignatures
//	consistency      "old N", then one hash a line, as in c2sp.org/tlog-witness
//
// The consistency proof starts at the checkpoint of the bundle before, so a
// routine update reads no tiles.
type Bundle struct {
	Release      *Release
	Seal         *Seal
	ReleaseProof Proof
	SealProof    Proof
	Checkpoint   []byte
	Consistency  Proof
}

// A Proof is an inclusion proof for the leaf with index N, or a consistency
// proof from the tree of size N.
type Proof struct {
	N      int64
	Hashes []tlog.Hash
}

func (p Proof) marshal(prefix prooftext.Prefix) []byte { return prefix.Marshal(p.N, p.Hashes) }

func parseProof(data []byte, prefix prooftext.Prefix) (p Proof, err error) {
	p.N, p.Hashes, err = prefix.Parse(data)
	return p, err
}

// Marshal encodes the bundle.
func (b *Bundle) Marshal() []byte {
	w := envelope.NewWriter("bundle")
	w.Add("release", b.Release.Marshal())
	w.Add("seal", b.Seal.Marshal())
	w.Add("release-proof", b.ReleaseProof.marshal(prooftext.Inclusion))
	w.Add("seal-proof", b.SealProof.marshal(prooftext.Inclusion))
	w.Add("checkpoint", b.Checkpoint)
	w.Add("consistency", b.Consistency.marshal(prooftext.Consistency))
	return w.Finish()
}

// ParseBundle decodes a bundle.
func ParseBundle(data []byte) (*Bundle, error) {
	r := envelope.NewReader("bundle", data)
	b := new(Bundle)
	var errs [5]error
	b.Release, errs[0] = ParseRelease(r.Next("release"))
	b.Seal, errs[1] = ParseSeal(r.Next("seal"))
	b.ReleaseProof, errs[2] = parseProof(r.Next("release-proof"), prooftext.Inclusion)
	b.SealProof, errs[3] = parseProof(r.Next("seal-proof"), prooftext.Inclusion)
	b.Checkpoint = r.Next("checkpoint")
	b.Consistency, errs[4] = parseProof(r.Next("consistency"), prooftext.Consistency)
	if err := r.Close(); err != nil {
		return nil, err
	}
	if err := errors.Join(errs[:]...); err != nil {
		return nil, err
	}
	return b, nil
}
