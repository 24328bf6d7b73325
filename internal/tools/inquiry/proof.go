package inquiry

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/transparency-dev/formats/proof"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/logread/verify"
)

// A Proof is a c2sp.org/tlog-proof. Its extra data is the leaf and, for an OCSP
// response, then the pack that the leaf names.
type Proof struct {
	file proof.TLogProof
	leaf formats.Leaf
	pack []byte
}

// Marshal returns the content of a .tlog-proof file.
func (p *Proof) Marshal() []byte {
	file := p.file
	file.ExtraData = slices.Concat(p.leaf.Marshal(), p.pack)
	return file.Marshal()
}

// maxProof is several times the base64 of the largest pack.
const maxProof = 256 << 20

// ReadProof reads a .tlog-proof file, which an editor or a mail program may
// have saved in its own way.
func ReadProof(path string) (*Proof, error) {
	data, err := readFile(path, maxProof)
	if err != nil {
		return nil, err
	}
	p, err := parseProof(data)
	if err != nil {
		return nil, fmt.Errorf("%s is not a proof that limelite prove wrote: %w", path, err)
	}
	return p, nil
}

func parseProof(data []byte) (*Proof, error) {
	data, err := text.Decode(data)
	if err != nil {
		return nil, err
	}
	if !utf8.Valid(data) {
		return nil, errors.New("the file is not in UTF-8 or UTF-16, which the dashes of its signature lines need")
	}
	lines := bytes.Split(bytes.Trim(data, " \t\n\x00\x1a"), []byte("\n"))
	for i := range lines {
		lines[i] = bytes.TrimSpace(lines[i])
	}
	// The library reads no line of over 64 KiB, so a pack must go round it.
	var extra []byte
	if len(lines) > 1 && bytes.HasPrefix(lines[1], []byte("extra ")) {
		if extra, err = base64.StdEncoding.AppendDecode(nil, lines[1][len("extra "):]); err != nil {
			return nil, fmt.Errorf("the proof's extra line: %w", err)
		}
		lines = slices.Delete(lines, 1, 2)
	}
	p := new(Proof)
	if err := p.file.Unmarshal(bytes.Join(lines, []byte("\n"))); err != nil {
		return nil, err
	}
	parts := bytes.SplitAfterN(extra, []byte("\n"), 3)
	if len(parts) < 3 {
		return nil, errors.New("the file has no leaf in an extra line")
	}
	p.pack = parts[2]
	p.leaf, err = formats.ParseLeaf(slices.Concat(parts[0], parts[1]))
	return p, err
}

// An Inclusion is what a proof that holds shows.
type Inclusion struct {
	Origin    string         `json:"origin"`
	Index     int64          `json:"index"`
	TreeSize  int64          `json:"entries"`
	Kind      formats.Kind   `json:"kind"`
	Digest    formats.Digest `json:"digest"`    // of the subject, and not of its pack
	Witnesses []string       `json:"witnesses"` // of the policy, that cosigned the checkpoint
}

// Verify checks that the subject is in a checkpoint that a log of the policy
// signed and its witness quorum cosigned. It does no I/O.
func (p *Proof) Verify(policy *formats.Policy, s *Subject) (*Inclusion, error) {
	c, err := verify.OpenCheckpoint(policy, p.file.Checkpoint)
	if err != nil {
		return nil, err
	}
	if err := c.CheckQuorum(); err != nil {
		return nil, err
	}
	path := make([]tlog.Hash, len(p.file.Hashes))
	for i, h := range p.file.Hashes {
		path[i] = h
	}
	index := int64(p.file.Index)
	if tlog.CheckRecord(path, c.N, c.Hash, index, tlog.RecordHash(p.leaf.Marshal())) != nil {
		return nil, errors.New("the proof's hashes do not lead from its leaf to its checkpoint")
	}
	if err := s.tiedTo(p.leaf, p.pack); err != nil {
		return nil, err
	}
	return &Inclusion{c.Origin, index, c.N, p.leaf.Kind, s.ref.Digest, append([]string{}, c.Witnesses...)}, nil
}
