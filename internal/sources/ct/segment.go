package ct

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"

	"golang.org/x/crypto/cryptobyte"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
)

// A segment is a verified run of a log's entries, in a file of [sections]. One
// with no entries records a newer head.
//
//	limelite/ct-segment/v1
//	before     u64 number of entries before the run, 32 bytes of their root
//	reading    the formats.Reading after the run
//	issuers    32 bytes each
//	entries    for each precertificate: u32 place among the issuers, u64 timestamp,
//	           i64 expiry, u8 length, that many bytes of serial
type segment struct {
	before  ctclaim.Tree
	reading *formats.Reading
	table
}

// A table is the last two sections of a segment or a result.
type table struct {
	issuers, entries []byte
	places           map[formats.Issuer]uint32 // while it is being written
}

const (
	segmentFormat = "ct-segment"
	segmentName   = "%015d-%015d.segment" // the entries that it starts at and ends before
	issuerSize    = len(formats.Issuer{})
)

func newSegment(before ctclaim.Tree, after *formats.Reading, leaves []leaf) *segment {
	s := &segment{before: before, reading: after}
	for _, l := range leaves {
		if l.Serial != "" {
			s.add(l.Entry)
		}
	}
	return s
}

func (s *segment) name() string { return fmt.Sprintf(segmentName, s.before.Size, s.reading.End) }

func (s *segment) marshal() []byte {
	w := envelope.NewWriter(segmentFormat)
	w.Add("before", append(binary.BigEndian.AppendUint64(nil, s.before.Size), s.before.Root[:]...))
	w.Add("reading", s.reading.Marshal())
	w.Add("issuers", s.issuers)
	w.Add("entries", s.entries)
	return w.Finish()
}

var errSegment = errors.New("malformed " + segmentFormat)

func readSegment(path string) (*segment, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	r := envelope.NewReader(segmentFormat, data)
	before, reading := cryptobyte.String(r.Next("before")), r.Next("reading")
	s := &segment{table: table{issuers: r.Next("issuers"), entries: r.Next("entries")}}
	if err = r.Close(); err == nil {
		s.reading, err = formats.ParseReading(reading)
	}
	if err == nil && (!before.ReadUint64(&s.before.Size) || !before.CopyBytes(s.before.Root[:])) {
		err = errSegment
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return s, nil
}

func (s *table) add(e Entry) {
	if s.places == nil {
		s.places = map[formats.Issuer]uint32{}
	}
	place, ok := s.places[e.Issuer]
	if !ok {
		place = uint32(len(s.places))
		s.places[e.Issuer], s.issuers = place, append(s.issuers, e.Issuer[:]...)
	}
	s.entries = binary.BigEndian.AppendUint32(s.entries, place)
	s.entries = binary.BigEndian.AppendUint64(s.entries, e.Millis)
	s.entries = binary.BigEndian.AppendUint64(s.entries, uint64(e.Expiry))
	s.entries = append(append(s.entries, byte(len(e.Serial))), e.Serial...)
}

// each yields the entries, and reports whether it reached the last.
func (s *table) each(yield func(Entry, error) bool) bool {
	for rest := cryptobyte.String(s.entries); !rest.Empty(); {
		var place uint32
		var millis, expiry uint64
		var serial cryptobyte.String
		if !rest.ReadUint32(&place) || !rest.ReadUint64(&millis) || !rest.ReadUint64(&expiry) ||
			!rest.ReadUint8LengthPrefixed(&serial) || uint64(place) >= uint64(len(s.issuers)/issuerSize) {
			yield(Entry{}, errSegment)
			return false
		}
		if !yield(Entry{formats.Issuer(s.issuers[int(place)*issuerSize:]), formats.Serial(serial), int64(expiry), millis}, nil) {
			return false
		}
	}
	return true
}
