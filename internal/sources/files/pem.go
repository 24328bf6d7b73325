package files

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"regexp"
	"strings"
)

// PEM is scanned here because encoding/pem passes over a block that it cannot
// read, and cannot read one that was indented, rewrapped or put in JSON.

var (
	// markerText is what follows the dashes that open a BEGIN or END line.
	markerText = regexp.MustCompile(`^ ?(BEGIN|END)[\s\x{a0}]+([A-Z0-9][A-Z0-9#.\s\x{a0}]{0,47}?)\s*[-–—]`)

	// strayBase64 matches the start of a DER object, or a BEGIN line cut short.
	strayBase64 = regexp.MustCompile(`\bMI[A-Za-z0-9+/]{40}|-----B[A-Z0-9 ]*\s*$`)
)

// A marker is a BEGIN or END line, without its outer dashes.
type marker struct {
	begin      bool
	label      string
	start, end int
	line       int
}

// nextMarker returns the first marker after prev.
func nextMarker(data []byte, prev marker) (marker, bool) {
	for at := prev.end; ; {
		dash := nextDash(data[at:])
		if dash < 0 {
			return marker{start: len(data), end: len(data)}, false
		}
		at += dash
		window := data[at:min(len(data), at+80)]
		if len(window) == 0 || window[0] != 'B' && window[0] != 'E' && window[0] != ' ' {
			continue
		}
		if m := markerText.FindSubmatch(window); m != nil {
			return marker{
				begin: m[1][0] == 'B',
				label: strings.Join(strings.Fields(string(m[2])), " "),
				start: at,
				end:   at + len(m[0]),
				line:  prev.line + bytes.Count(data[prev.start:at], []byte("\n")),
			}, true
		}
	}
}

// dashes has those that word processors make of two hyphens.
const dashes = "-–—"

// nextDash returns the offset just past the first dash in b, or -1.
func nextDash(b []byte) int {
	for i, c := range b {
		if c == '-' || (c == 0x93 || c == 0x94) && bytes.HasSuffix(b[:i], []byte("\xe2\x80")) {
			return i + 1
		}
	}
	return -1
}

// readPEM reads each block in data, and reports each that it cannot use. It
// returns the offset of the first, or len(data) if there is none.
func (f *file) readPEM(data []byte) (first int) {
	prev := marker{line: 1}
	m, ok := nextMarker(data, prev)
	if first = m.start; !ok {
		return first
	}
	for {
		between := bytes.Trim(data[prev.end:m.start], dashes)
		closing := ok && !m.begin
		switch {
		case prev.begin && closing && m.label == prev.label:
			f.readBlock(data, prev, between)
		case prev.begin:
			f.skipBlock(data, prev, between, "has no END line")
			if closing && mayHoldCertificates(m.label) != mayHoldCertificates(prev.label) {
				f.skipBlock(data, m, between, "has no BEGIN line")
			}
		case closing:
			f.skipBlock(data, m, between, "has no BEGIN line")
		default:
			f.checkGap(data[prev.end:m.start], prev.line, ok)
		}
		if !ok {
			return first
		}
		prev = m
		m, ok = nextMarker(data, prev)
	}
}

// checkGap reports text between blocks that looks like more than a comment.
func (f *file) checkGap(gap []byte, line int, blockFollows bool) {
	if blockFollows {
		gap = bytes.TrimRight(gap, dashes)
	}
	gap = bytes.Trim(gap, dashes[1:]+"\x00 \t\n")
	switch {
	case len(gap) < len("-----B"):
	// Hyphens in UTF-16 read as UTF-8, the reverse, and the OID of a name attribute.
	case bytes.Contains(gap, []byte("-\x00-\x00")), bytes.Contains(gap, []byte("\u2d2d\u2d2d")), bytes.Contains(gap, []byte("\x06\x03\x55\x04")):
		f.skip(fmt.Errorf("after line %d: DER, or PEM in another encoding, was joined to this file: keep it in a file of its own", line), true)
	case strayBase64.Match(gap):
		f.skip(fmt.Errorf("after line %d: a block with a damaged BEGIN line, or none", line), true)
	case !blockFollows && startsList(string(gap[:min(len(gap), headSize)])):
		f.skip(fmt.Errorf("after line %d: a list was joined to this file: keep it in a file of its own", line), true)
	}
}

func startsList(s string) bool {
	_, hasHeader := findTable(s, false)
	return hasHeader || indexRow.MatchString(s)
}

func (f *file) readBlock(data []byte, begin marker, body []byte) {
	if isKeyLabel(begin.label) || isOtherLabel(begin.label) {
		f.skipBlock(data, begin, body, "is not an input")
		return
	}
	der, ok := decodeBase64(body)
	if !ok || len(der) == 0 {
		f.skipBlock(data, begin, body, "is not valid base64")
		return
	}
	if begin.label == "TRUSTED CERTIFICATE" {
		// OpenSSL's trust settings follow the certificate.
		if cert, rest, err := next(der); err == nil && kindOf(rest) != kindCertificate {
			der = cert.raw
		}
	}
	// The content outranks the label: certutil calls everything a certificate.
	f.readDER(der, fmt.Sprintf("line %d: ", begin.line), mayHoldCertificates(begin.label))
}

func (f *file) skipBlock(data []byte, m marker, body []byte, problem string) {
	if isKeyLabel(m.label) {
		f.skip(fmt.Errorf("line %d: %w", m.line, ErrPrivateKey), false)
		return
	}
	damaged := mayHoldCertificates(m.label) && (startsLine(data, m) || strayBase64.Match(body))
	f.skip(fmt.Errorf("line %d: the %s block %s", m.line, m.label, problem), damaged)
}

// startsLine tells a marker from the mention of one in a sentence.
func startsLine(data []byte, m marker) bool {
	before := bytes.TrimRight(data[:m.start], dashes+" \t")
	return len(before) == 0 || before[len(before)-1] == '\n'
}

func isKeyLabel(label string) bool {
	return strings.Contains(label, "PRIVATE KEY") || label == "PKCS12"
}

func isOtherLabel(label string) bool {
	for _, word := range [...]string{"REQUEST", "KEY", "PARAMETERS", "PGP ", "SSH", "AGE ENCRYPTED"} {
		if strings.Contains(label, word) {
			return true
		}
	}
	return false
}

func mayHoldCertificates(label string) bool {
	return !isKeyLabel(label) && !isOtherLabel(label) && !strings.Contains(label, "CRL") && !strings.Contains(label, "OCSP")
}

// decodeBase64 ignores white space, also where JSON has escaped it. Padding may
// be missing, or come in the middle where two encodings were joined.
func decodeBase64(b []byte) ([]byte, bool) {
	var out []byte
	chunk := make([]byte, 0, min(len(b), 4096))
	flush := func() bool {
		var err error
		if out == nil {
			out = make([]byte, 0, base64.RawStdEncoding.DecodedLen(len(b)))
		}
		out, err = base64.RawStdEncoding.AppendDecode(out, chunk)
		chunk = chunk[:0]
		return err == nil
	}
	for i := 0; i < len(b); i++ {
		switch c := b[i]; {
		case c == ' ' || c == '\t' || c == '\n':
		case c == '\\' && i+1 < len(b) && strings.IndexByte("nrt", b[i+1]) >= 0, c == 0xc2 && i+1 < len(b) && b[i+1] == 0xa0:
			i++
		case c == '\\' && i+1 < len(b) && b[i+1] == '/':
		case c == '=':
			if !flush() {
				return nil, false
			}
		default:
			if chunk = append(chunk, c); len(chunk) == 4096 && !flush() {
				return nil, false
			}
		}
	}
	ok := flush()
	return out, ok
}
