package files

import "errors"

// The ASN.1 tags that tell one kind of object from another.
const (
	tagInteger     = 0x02
	tagBitString   = 0x03
	tagOctetString = 0x04
	tagOID         = 0x06
	tagEnumerated  = 0x0a
	tagUTCTime     = 0x17
	tagGeneralized = 0x18
	tagSequence    = 0x30
	tagSet         = 0x31
	tagContext0    = 0xa0
	tagContext1    = 0xa1

	constructed = 0x20
)

// maxDepth bounds the nesting of elements with no stated length.
const maxDepth = 32

var (
	errTruncated = errors.New("the data is cut short")
	errEncoding  = errors.New("the ASN.1 encoding is invalid")
)

// An element is one ASN.1 value in BER, which Windows and Java write in PKCS#7
// and cryptobyte does not read.
type element struct {
	tag       byte
	raw, body []byte
}

// next splits the first element off b. With errTruncated it returns as much of
// the element as there is, which is enough to tell what was lost.
func next(b []byte) (e element, rest []byte, err error) { return nextAt(b, 0) }

func nextAt(b []byte, depth int) (e element, rest []byte, err error) {
	if len(b) < 2 {
		return element{}, nil, errTruncated
	}
	tag, size, body := b[0], uint64(b[1]), b[2:]
	switch {
	case tag == 0, tag&0x1f == 0x1f, size > 0x84, depth > maxDepth, size == 0x80 && tag&constructed == 0:
		return element{}, nil, errEncoding

	case size == 0x80: // children follow, and then two zeros
		for rest = body; len(rest) < 2 || rest[0] != 0 || rest[1] != 0; {
			if _, rest, err = nextAt(rest, depth+1); err != nil {
				return element{tag, b, body}, nil, err
			}
		}
		return element{tag, b[:len(b)-len(rest)+2], body[:len(body)-len(rest)]}, rest[2:], nil

	case size > 0x80:
		n := int(size - 0x80)
		if len(body) < n {
			return element{tag: tag, raw: b}, nil, errTruncated
		}
		size = 0
		for _, digit := range body[:n] {
			size = size<<8 | uint64(digit)
		}
		body = body[n:]
	}
	if size > uint64(len(body)) {
		return element{tag, b, body}, nil, errTruncated
	}
	rest = body[size:]
	return element{tag, b[:len(b)-len(rest)], body[:size]}, rest, nil
}

// firstChildren returns the start of e's content. Children that are missing or
// unreadable have the tag zero.
func (e element) firstChildren() (children [4]element) {
	rest := e.body
	for i := range children {
		children[i], rest, _ = next(rest) // an error leaves nothing in rest
	}
	return children
}
