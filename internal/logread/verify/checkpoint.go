// Package verify checks checkpoints, proofs and seals against a policy. It does
// no I/O.
package verify

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/transparency-dev/formats/log"
	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
)

// A Checkpoint is a state of a log, signed by a log key of the policy.
type Checkpoint struct {
	Origin string
	tlog.Tree
	Witnesses []string   // the policy's witnesses that cosigned it
	Note      *note.Note // Sigs holds the signatures that were checked
	Data      []byte     // all of the signed note

	witnessed bool
	byLog     []note.Signature
}

// ErrUnknownLog is the error for a checkpoint whose origin the policy lacks.
var ErrUnknownLog = errors.New("the policy has no key for the log")

// ErrSignature is the error for a checkpoint that its log did not sign, or that
// has a false signature in the name of a key of the policy.
var ErrSignature = errors.New("checkpoint signature does not verify")

// OpenCheckpoint checks the signatures on a checkpoint. It does not demand the
// witness quorum.
func OpenCheckpoint(p *formats.Policy, data []byte) (*Checkpoint, error) {
	origin, _, _ := bytes.Cut(data, []byte("\n"))
	var logs []note.Verifier
	for _, l := range p.Logs {
		if l.Verifier.Name() == string(origin) {
			logs = append(logs, l.Verifier)
		}
	}
	if len(logs) == 0 {
		return nil, fmt.Errorf("%w %.80q", ErrUnknownLog, origin)
	}
	known := slices.Clone(logs)
	for _, w := range p.Witnesses {
		known = append(known, w.Verifier)
	}
	n, err := note.Open(data, note.VerifierList(known...))
	if invalid, ok := errors.AsType[*note.InvalidSignatureError](err); ok {
		return nil, fmt.Errorf("%w: the one by %s is false", ErrSignature, invalid.Name)
	}
	if _, unsigned := errors.AsType[*note.UnverifiedNoteError](err); err != nil && !unsigned {
		return nil, fmt.Errorf("malformed checkpoint: %w", err)
	}
	signedBy := func(v note.Verifier) bool {
		return slices.ContainsFunc(n.Sigs, func(s note.Signature) bool { return isBy(s, v) })
	}
	if err != nil || !slices.ContainsFunc(logs, signedBy) {
		return nil, fmt.Errorf("%w: no key that the policy gives for %s signed it", ErrSignature, origin)
	}

	c, err := ReadCheckpoint(data)
	if err != nil {
		return nil, err
	}
	c.Note = n
	for _, w := range p.Witnesses {
		if signedBy(w.Verifier) {
			c.Witnesses = append(c.Witnesses, w.Name)
		}
	}
	for _, s := range n.Sigs {
		if slices.ContainsFunc(logs, func(v note.Verifier) bool { return isBy(s, v) }) {
			c.byLog = append(c.byLog, s)
		}
	}
	c.witnessed = p.Witnessed(c.Witnesses)
	return c, nil
}

// ReadCheckpoint returns what a checkpoint states, and checks no signature. It is
// for one that was checked before, or that will be compared with a checked tree.
func ReadCheckpoint(data []byte) (*Checkpoint, error) {
	var body log.Checkpoint
	if _, err := body.Unmarshal(data); err != nil || len(body.Hash) != tlog.HashSize || body.Size >= 1<<62 {
		return nil, errors.New("malformed checkpoint: it lacks a size or a root")
	}
	if !bytes.HasPrefix(data, body.Marshal()) {
		return nil, errors.New("malformed checkpoint: its size or root is not in its one valid form")
	}
	return &Checkpoint{Origin: body.Origin, Tree: tlog.Tree{N: int64(body.Size), Hash: tlog.Hash(body.Hash)}, Data: data}, nil
}

func isBy(s note.Signature, v note.Verifier) bool { return s.Name == v.Name() && s.Hash == v.KeyHash() }

// LogSigned returns the checkpoint with only its log's signatures that were checked.
func (c *Checkpoint) LogSigned() []byte {
	out := []byte(c.Note.Text + "\n")
	for _, s := range c.byLog {
		out = fmt.Appendf(out, "— %s %s\n", s.Name, s.Base64)
	}
	return out
}

// ErrNotWitnessed is the error for a checkpoint that lacks the witness quorum.
var ErrNotWitnessed = errors.New("the checkpoint lacks the policy's witness quorum")

// CheckQuorum returns an error unless the policy's witness quorum cosigned c.
func (c *Checkpoint) CheckQuorum() error {
	if !c.witnessed {
		return fmt.Errorf("%w: %d of its witnesses cosigned", ErrNotWitnessed, len(c.Witnesses))
	}
	return nil
}

// Logged checks that a bundle's release and seal belong together, and are both
// in a witnessed checkpoint of the release's log. It returns that checkpoint.
// The seal's signature is for Keys.Seal, which needs the roster.
func Logged(p *formats.Policy, b *formats.Bundle) (*Checkpoint, error) {
	c, err := OpenCheckpoint(p, b.Checkpoint)
	if err != nil {
		return nil, err
	}
	if err := c.CheckQuorum(); err != nil {
		return nil, err
	}
	return c, c.Proves(b)
}

// Proves checks that a bundle's release and seal belong together, and that its
// proofs lead to c.
func (c *Checkpoint) Proves(b *formats.Bundle) error {
	if b.Release.Origin != c.Origin {
		return fmt.Errorf("the release is of the log %s, not %s", b.Release.Origin, c.Origin)
	}
	if b.Seal.Release != b.Release.Ref() || b.Seal.Number != b.Release.Number || b.SealProof.N <= b.ReleaseProof.N {
		return errors.New("the seal is not that of the release")
	}
	leaves := Leaves(b)
	return errors.Join(c.includes(leaves[0], b.ReleaseProof), c.includes(leaves[1], b.SealProof))
}

// Leaves returns the leaves of a bundle's release and of its seal.
func Leaves(b *formats.Bundle) [2]formats.Leaf {
	return [2]formats.Leaf{
		{Kind: formats.KindRelease, Ref: b.Release.Ref()},
		{Kind: formats.KindSeal, Ref: formats.RefOf(b.Seal.Marshal())},
	}
}

func (c *Checkpoint) includes(leaf formats.Leaf, p formats.Proof) error {
	if tlog.CheckRecord(p.Hashes, c.N, c.Hash, p.N, tlog.RecordHash(leaf.Marshal())) != nil {
		return fmt.Errorf("the %s's inclusion proof does not verify", leaf.Kind)
	}
	return nil
}
