package ct

import (
	"errors"
	"fmt"

	"golang.org/x/crypto/cryptobyte"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// An Entry is a precertificate that a log holds.
type Entry struct {
	Issuer formats.Issuer // of the final certificate, even if another key signed the precertificate
	Serial formats.Serial
	Expiry int64  // notAfter, in seconds since the epoch
	Millis uint64 // the timestamp of its SCT
}

// A leaf is any entry of a log, not yet verified. For a final certificate, whose
// SCT no certificate can embed, the Entry has only its timestamp.
type leaf struct {
	Entry
	hash formats.Digest
	err  error // why it cannot be parsed; a Reading publishes the text
}

// A timestampedEntry is the part of an entry that the log's tree covers.
//
//	timestamp     u64
//	entry type    u16: 0 for a certificate, 1 for a precertificate
//	issuer        32 bytes, for a precertificate
//	body          u24 length, then the certificate or the TBSCertificate
//	extensions    u16 length, that many bytes
type timestampedEntry struct {
	millis  uint64
	precert bool
	issuer  formats.Issuer
	body    cryptobyte.String
}

func (e *timestampedEntry) read(s *cryptobyte.String) bool {
	var entryType uint16
	var extensions cryptobyte.String
	if !s.ReadUint64(&e.millis) || !s.ReadUint16(&entryType) || entryType > 1 {
		return false
	}
	e.precert = entryType == 1
	return (!e.precert || s.CopyBytes(e.issuer[:])) && s.ReadUint24LengthPrefixed(&e.body) && s.ReadUint16LengthPrefixed(&extensions)
}

// leaf parses with the client's own code, so both take the same serial from it.
func (e *timestampedEntry) leaf(hash formats.Digest) leaf {
	l := leaf{Entry: Entry{Millis: e.millis}, hash: hash}
	if e.millis > ctclaim.MaxMillis {
		l.err = errors.New("its timestamp is after the year 9999")
	} else if e.precert {
		var c *pki.Certificate
		if c, l.err = pki.ParseTBSCertificate(e.body); l.err == nil {
			l.Issuer, l.Serial, l.Expiry = e.issuer, c.Serial, c.NotAfter.Unix()
		}
	}
	return l
}

// leafHeader comes before the timestampedEntry in a MerkleTreeLeaf: version 0
// and leaf type 0.
const leafHeader = "\x00\x00"

// parseLeaf reads a MerkleTreeLeaf.
func parseLeaf(input []byte) leaf {
	var e timestampedEntry
	var header []byte
	s, hash := cryptobyte.String(input), leafHash(nil, input)
	if !s.ReadBytes(&header, len(leafHeader)) || string(header) != leafHeader || !e.read(&s) || !s.Empty() {
		return leaf{hash: hash, err: errors.New("it is not a certificate or precertificate entry of version 1")}
	}
	return e.leaf(hash)
}

// parseDataTile reads a data tile of the given width. Each entry is
//
//	a timestampedEntry
//	precertificate    u24 length, that many bytes, for a precertificate
//	chain             u16 length, that many bytes
//
// The tree does not cover the last two, so nothing is taken from them.
func parseDataTile(s cryptobyte.String, width int) ([]leaf, error) {
	leaves := make([]leaf, width)
	for i := range leaves {
		var e timestampedEntry
		var skipped cryptobyte.String
		start := s
		ok := e.read(&s)
		hashed := start[:len(start)-len(s)]
		if !ok || e.precert && !s.ReadUint24LengthPrefixed(&skipped) || !s.ReadUint16LengthPrefixed(&skipped) {
			return nil, fmt.Errorf("entry %d of the tile is cut short or of an unknown type", i)
		}
		leaves[i] = e.leaf(leafHash([]byte(leafHeader), hashed))
	}
	if !s.Empty() {
		return nil, fmt.Errorf("the tile has more than %d entries", width)
	}
	return leaves, nil
}
