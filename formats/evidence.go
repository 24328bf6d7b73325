package formats

import (
	"cmp"
	"encoding/hex"
	"errors"

	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/base/prooftext"
)

// Evidence is a claim of one misbehaviour, with all that is needed to check it
// beside a policy. It is a file of these sections:
//
//	claim
//	checkpoint      any number
//	consistency     if two checkpoints conflict: the larger tree's root at the
//	                smaller's size, and then the proof of that root
//	entry, proof    any number: an entry of the log, and its c2sp.org/tlog-proof
//	                up to the first checkpoint
//	blob            any number
type Evidence struct {
	Claim       Claim
	Checkpoints [][]byte
	Consistency Proof
	Entries     []ProvenEntry
	Blobs       [][]byte
}

// A ProvenEntry is an entry of the log with its inclusion proof.
type ProvenEntry struct {
	Data  []byte
	Proof Proof
}

// A Claim says what to check. Which of its parts are set depends on its code.
//
//	limelite/claim/v1
//	code CODE
//	issuer ISSUER
//	serial HEX
//	filter CHANNEL FORMAT PART
//	blob REF                      any number
type Claim struct {
	Code   string
	Issuer Issuer
	Serial Serial

	Channel, Format, Part string

	Blobs []Ref
}

func (c *Claim) marshal() []byte {
	out := newLines("claim")
	out.add("code", c.Code)
	if c.Issuer != (Issuer{}) {
		out.add("issuer", c.Issuer.String())
	}
	if c.Serial != "" {
		out.add("serial", c.Serial.String())
	}
	if c.Channel != "" {
		out.add("filter", c.Channel, c.Format, c.Part)
	}
	for _, ref := range c.Blobs {
		out.add("blob", ref.String())
	}
	return out.Bytes()
}

func (c *Claim) parse(data []byte) error {
	return parseLines(data, "claim", func(keyword string, f *fields) {
		switch keyword {
		case "code":
			c.Code = f.name()
		case "issuer":
			c.Issuer = Issuer(f.digest())
		case "serial":
			serial, err := hex.DecodeString(f.word())
			if c.Serial = Serial(serial); err != nil || len(serial) > 255 {
				f.check(errors.New("expected a serial of up to 255 bytes in hex"))
			}
		case "filter":
			c.Channel, c.Format, c.Part = f.name(), f.name(), f.name()
		case "blob":
			c.Blobs = append(c.Blobs, f.ref())
		}
	}, c.marshal)
}

// Marshal encodes the evidence.
func (e *Evidence) Marshal() []byte {
	w := envelope.NewWriter("evidence")
	w.Add("claim", e.Claim.marshal())
	for _, c := range e.Checkpoints {
		w.Add("checkpoint", c)
	}
	if len(e.Consistency.Hashes) > 0 {
		w.Add("consistency", e.Consistency.marshal(prooftext.Consistency))
	}
	for _, entry := range e.Entries {
		w.Add("entry", entry.Data)
		w.Add("proof", entry.Proof.marshal(prooftext.Inclusion))
	}
	for _, b := range e.Blobs {
		w.Add("blob", b)
	}
	return w.Finish()
}

// ParseEvidence decodes evidence. The result keeps data.
func ParseEvidence(data []byte) (*Evidence, error) {
	if _, err := cutHeader(data, "evidence"); err != nil {
		return nil, err
	}
	r, e := envelope.NewReader("evidence", data), new(Evidence)
	err := e.Claim.parse(r.Next("claim"))
	for r.Is("checkpoint") {
		e.Checkpoints = append(e.Checkpoints, r.Next("checkpoint"))
	}
	if err == nil && r.Is("consistency") {
		if e.Consistency, err = parseProof(r.Next("consistency"), prooftext.Consistency); err == nil && len(e.Consistency.Hashes) == 0 {
			err = errors.New("malformed evidence: its consistency proof is empty")
		}
	}
	for err == nil && r.Is("entry") {
		entry := ProvenEntry{Data: r.Next("entry")}
		entry.Proof, err = parseProof(r.Next("proof"), prooftext.Inclusion)
		e.Entries = append(e.Entries, entry)
	}
	for r.Is("blob") {
		e.Blobs = append(e.Blobs, r.Next("blob"))
	}
	if err := cmp.Or(r.Close(), err); err != nil {
		return nil, err
	}
	return e, nil
}
