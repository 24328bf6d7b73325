package formats

import (
	"encoding/base64"
	"errors"
	"math"
	"math/bits"
	"time"
)

// A CTProtocol is a way to read a Certificate Transparency log.
type CTProtocol string

// The protocols.
const (
	RFC6962  CTProtocol = "rfc6962"
	StaticCT CTProtocol = "static-ct-api"
)

// A Reading says how far a release has read one Certificate Transparency log.
// It holds all that is needed to work out the coverage, to read on, and to read
// the same entries again.
//
//	limelite/reading/v1
//	key BASE64
//	description TEXT                   if there is one
//	log PROTOCOL URL
//	mmd SECONDS
//	range START END
//	timestamps EARLIEST LATEST         unless the range is empty
//	head SIZE MILLIS ROOT BASE64
//	frontier DIGEST                    one for each bit that is set in END
//	proof DIGEST                       any number
//	retired TIME                       these four if they apply
//	withdrawn
//	forked
//	stuck TEXT
type Reading struct {
	Key         []byte // the log's DER SubjectPublicKeyInfo
	Description string // one line
	Protocol    CTProtocol
	URL         string        // the prefix of the paths that are read
	MMD         time.Duration // the merge delay, in whole seconds

	Start, End       uint64 // the entries from Start and before End were read
	Earliest, Latest uint64 // their least and greatest timestamps, in milliseconds

	Head     TreeHead
	Frontier []Digest // the roots of the complete subtrees of the first End entries, largest first
	Proof    []Digest // the RFC 6962 consistency proof from those entries to Head

	Retired   time.Time // when the log was retired, or zero
	Withdrawn bool      // the operator no longer relies on the log
	Forked    bool      // the log signed a head that contradicts one that was read
	Stuck     string    // why entry End cannot be parsed, on one line, or empty
}

// A TreeHead is the signed tree head of RFC 6962, section 3.5.
type TreeHead struct {
	Size      uint64
	Millis    uint64
	Root      Digest
	Signature []byte // a TLS DigitallySigned
}

// ID returns the log's ID, as an SCT gives it.
func (r *Reading) ID() Digest { return Sum(r.Key) }

// Marshal encodes the reading.
func (r *Reading) Marshal() []byte {
	out := newLines("reading")
	out.add("key", base64Text(r.Key))
	if r.Description != "" {
		out.add("description", r.Description)
	}
	out.add("log", string(r.Protocol), r.URL)
	out.add("mmd", numberText(uint64(r.MMD/time.Second)))
	out.add("range", numberText(r.Start), numberText(r.End))
	if r.Start < r.End {
		out.add("timestamps", numberText(r.Earliest), numberText(r.Latest))
	}
	out.add("head", numberText(r.Head.Size), numberText(r.Head.Millis), r.Head.Root.String(), base64Text(r.Head.Signature))
	for _, d := range r.Frontier {
		out.add("frontier", d.String())
	}
	for _, d := range r.Proof {
		out.add("proof", d.String())
	}
	if !r.Retired.IsZero() {
		out.add("retired", timeText(r.Retired))
	}
	if r.Withdrawn {
		out.add("withdrawn")
	}
	if r.Forked {
		out.add("forked")
	}
	if r.Stuck != "" {
		out.add("stuck", r.Stuck)
	}
	return out.Bytes()
}

// ParseReading decodes a reading. Its texts are the publisher's, and untrusted.
func ParseReading(data []byte) (*Reading, error) {
	r := new(Reading)
	err := parseLines(data, "reading", func(keyword string, f *fields) {
		switch keyword {
		case "key":
			r.Key = f.opaque()
		case "description":
			r.Description = f.text()
		case "log":
			r.Protocol, r.URL = CTProtocol(f.name()), f.text()
		case "mmd":
			r.MMD = time.Duration(min(f.number(), math.MaxUint32)) * time.Second
		case "range":
			r.Start, r.End = f.number(), f.number()
		case "timestamps":
			r.Earliest, r.Latest = f.number(), f.number()
		case "head":
			r.Head = TreeHead{f.number(), f.number(), f.digest(), f.opaque()}
		case "frontier":
			r.Frontier = append(r.Frontier, f.digest())
		case "proof":
			r.Proof = append(r.Proof, f.digest())
		case "retired":
			r.Retired = f.time()
		case "withdrawn":
			r.Withdrawn = true
		case "forked":
			r.Forked = true
		case "stuck":
			r.Stuck = f.text()
		}
	}, r.Marshal)
	switch {
	case err != nil:
		return nil, err
	case r.Protocol != RFC6962 && r.Protocol != StaticCT:
		return nil, errors.New("malformed reading: unknown protocol")
	case r.Start > r.End || r.Earliest > r.Latest:
		return nil, errors.New("malformed reading: a range ends before it starts")
	case len(r.Frontier) != bits.OnesCount64(r.End):
		return nil, errors.New("malformed reading: the frontier does not fit the range")
	}
	return r, nil
}

// opaque reads one or more bytes in base64.
func (f *fields) opaque() []byte {
	b, err := base64.StdEncoding.DecodeString(f.word())
	if err != nil || len(b) == 0 {
		f.check(errors.New("expected bytes in base64"))
	}
	return b
}
