package files

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

var errUnrecognized = errors.New("not a certificate, CRL, OCSP response or list of issued certificates")

// textEnds may follow a text: C programs end it with a zero, and DOS with Control-Z.
const textEnds = "\x00\x1a"

// decode tells what src is, and fills f with what it holds.
func (f *file) decode(ctx context.Context, src source, lim limits) {
	head, err := src.unwrap(ctx, lim.file)
	switch {
	case err != nil:
		f.skip(err, !isCRL(head))
		return
	case isOversizedCRL(head):
		f.skip(fmt.Errorf("a CRL that is %w", tooLarge(pki.MaxCRLSize)), false)
		return
	case isDER(head):
	case isBinary(head):
		f.skipBinary(head)
		return
	case f.looksKnown(head):
		f.readKnown(ctx, src, head, lim.stream)
		return
	// Each layer of gzip is taken to hide a factor of four.
	case src.info != nil && src.storedSize()<<(2*src.layers) > lim.held && looksLikeIndex(f.path, strings.Join(headLines(head), "\n"), false):
		f.streamIndex(ctx, src, lim.stream)
		return
	}
	data, err := src.content(ctx, lim.file)
	switch {
	case err != nil:
		f.skip(err, !isCRL(head))
	case isDER(data):
		f.readDER(data, "", true)
	default:
		f.readText(data, src)
	}
}

func (f *file) readText(data []byte, src source) {
	data, err := text.Decode(data)
	if err != nil {
		f.skip(err, !namedHarmless(f.path))
		return
	}
	data = bytes.TrimRight(data, textEnds)

	// An export may have a column of PEM, and is still a list.
	before := f.readPEM(data)
	if f.readList(data, before, src.modified) || f.skipPrintouts(data) || before < len(data) || f.readBase64(data) {
		return
	}
	data = bytes.TrimSpace(data)
	switch data = data[:min(len(data), 1<<20)]; {
	case len(data) == 0:
		f.skip(errors.New("the file is empty"), namedAsInput(f.path))
	case strayBase64.Match(data):
		f.skip(errors.New("has base64 that is damaged, or lacks its BEGIN and END lines"), !namedHarmless(f.path))
	case straySerials.Match(data):
		f.skip(errors.New("has serials, but is not an index.txt or a CSV of serial and expiry"), true)
	case webPage.Match(data):
		f.skip(errors.New("a web page, perhaps from a download that failed"), namedAsInput(f.path))
	default:
		f.skip(errUnrecognized, namedAsInput(f.path))
	}
}

// readBase64 reports whether data is the base64 of DER or, as in a Kubernetes
// secret, of PEM. It reads it if so.
func (f *file) readBase64(data []byte) bool {
	decoded, ok := decodeBase64(data)
	if ok && isDER(decoded) {
		f.readDER(decoded, "", true)
		return true
	}
	if !ok || !bytes.Contains(decoded, []byte("-----BEGIN ")) {
		return false
	}
	decoded, err := text.Decode(decoded)
	return err == nil && f.readPEM(decoded) < len(decoded)
}

// skipPrintouts reports CRLs and responses that the file has only as OpenSSL
// prints them. Beside a PEM block, such as the responder's certificate that ends
// the printout of a response, they would pass for comments.
func (f *file) skipPrintouts(data []byte) (found bool) {
	if len(f.skipped) > 0 {
		return false // the printout may be that of a block that was just reported
	}
	if bytes.Count(data, []byte("Certificate Revocation List (CRL):\n")) > len(f.crls) {
		f.skip(errors.New("has the printout of a CRL, which cannot be verified: give the CRL itself"), false)
	}
	if bytes.Count(data, []byte("OCSP Response Data:\n")) > len(f.responses) {
		f.skip(errors.New("has the printout of an OCSP response, which cannot be verified: save the response with openssl ocsp -respout"), false)
	}
	return len(f.skipped) > 0
}

var (
	// straySerials matches a field named serial, or two lines near the top that
	// start with one.
	straySerials = regexp.MustCompile(`(?i)serial[ _]?(number)?"?\s*[:=]\s*"?[0-9a-f:]{4,}\b|` +
		`\A(.*\n){0,2}"?(0x)?[0-9a-f:]{2,}"?([,;\t].*)?\n"?(0x)?[0-9a-f:]{2,}"?([,;\t\n]|\z)`)

	webPage = regexp.MustCompile(`(?i)^\s*<(!doctype html|html)`)
)

// isBinary reports whether a file's head has too many control characters for
// text. A tenth of random bytes are controls.
func isBinary(head []byte) bool {
	if _, cause := foreignFormat(head); cause != nil {
		return true
	}
	if bytes.HasPrefix(head, []byte("-----BEGIN ")) {
		return false
	}
	controls, size := 0, 0
	for _, line := range headLines(head) {
		size += len(line)
		for _, b := range bytes.TrimRight([]byte(line), "\x1a") {
			if b < '\t' || '\r' < b && b < ' ' && b != '\x1b' {
				controls++
			}
		}
	}
	return controls > 4 && controls > size/20
}

// headLines returns the lines of a file's head that are not blank. The last
// may be cut short.
func headLines(head []byte) (lines []string) {
	for s := text.NewScanner(bytes.NewReader(head)); s.Scan(); {
		if line := strings.TrimSpace(s.Text()); line != "" {
			lines = append(lines, line)
		}
	}
	return lines
}

// foreignFormat recognizes formats that are not read, and says what to do.
func foreignFormat(head []byte) (damaged bool, cause error) {
	has := func(magics ...string) bool {
		return slices.ContainsFunc(magics, func(m string) bool { return bytes.HasPrefix(head, []byte(m)) })
	}
	switch {
	case has("PK\x03\x04"):
		return true, errors.New("a zip archive or a spreadsheet: unpack it, or save it as CSV")
	case has("\xd0\xcf\x11\xe0"):
		return true, errors.New("an Office document: save a list as CSV")
	case has("\xfd7zXZ\x00", "7z\xbc\xaf", "\x28\xb5\x2f\xfd", "Rar!\x1a"), has("BZh") && bytes.Index(head, []byte("1AY&SY")) == 4:
		return true, errors.New("compressed, but not with gzip: unpack it")
	case len(head) > 262 && string(head[257:262]) == "ustar" && head[99] == 0:
		return true, errors.New("a tar archive: unpack it")
	case has("SQLite format 3\x00"):
		return true, errors.New("a database: export its serials and expiries as CSV")
	case has("\x00\x00\x00\x00CERT"):
		return true, errors.New("a Windows certificate store: export it as PKCS#7 (.p7b)")
	case has("\xfe\xed\xfe\xed", "\xce\xce\xce\xce"):
		return false, fmt.Errorf("a Java key store, so taken for %w", ErrPrivateKey)
	case has("\x00\x05\x16\x07"):
		return false, errors.New("macOS metadata about another file")
	}
	return false, nil
}

func (f *file) skipBinary(head []byte) {
	if damaged, cause := foreignFormat(head); cause != nil {
		f.skip(cause, damaged)
		return
	}
	// The OID of a name attribute survives damage to the first bytes.
	traces := bytes.Contains(head, []byte("\x06\x03\x55\x04")) || bytes.Contains(head, []byte("-----BEGIN"))
	f.skip(errUnrecognized, namedAsInput(f.path) || traces && !namedHarmless(f.path))
}

// isCRL reports whether head starts a CRL in DER, which is taken to fill the file.
func isCRL(head []byte) bool { return isDER(head) && kindOf(head) == kindCRL }

// isOversizedCRL goes by the length in the CRL's header, to refuse it unread.
func isOversizedCRL(head []byte) bool {
	const header = 6 // the tag, 0x84 and four bytes of length
	return isCRL(head) && head[1] == 0x84 && binary.BigEndian.Uint32(head[2:header]) > pki.MaxCRLSize-header
}
