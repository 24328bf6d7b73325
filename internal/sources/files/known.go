package files

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
)

// A file in Mozilla's known/ folder is named for its issuer, in URL-safe base64.
// Each line is the bytes of a serial in hex, or "@" and 16 hex digits: the Unix
// time of the hour in which the serials below it expire.
//
// A file in revoked/ has the same name, and a reason byte before each serial.

func issuerInName(path string) (formats.Issuer, bool) {
	name := strings.TrimSuffix(strings.TrimSuffix(filepath.Base(path), ".gz"), ".txt")
	if len(name) != 44 {
		return formats.Issuer{}, false
	}
	b, err := base64.URLEncoding.Strict().DecodeString(name)
	if err != nil || len(b) != len(formats.Issuer{}) {
		return formats.Issuer{}, false
	}
	return formats.Issuer(b), true
}

func (f *file) looksKnown(head []byte) bool {
	_, named := issuerInName(f.path)
	if !named && bytes.IndexByte(head, '@') < 0 {
		return false
	}
	lines := headLines(head)
	if len(lines) == 0 {
		return named
	}
	digits, isBucket := strings.CutPrefix(lines[0], "@")
	return isHex(digits) && (named || isBucket && len(digits) == 16)
}

func (f *file) readKnown(ctx context.Context, src source, head []byte, limit int64) {
	folder := strings.ToLower(filepath.Base(filepath.Dir(f.real)))
	hasBuckets := bytes.IndexByte(head, '@') >= 0
	if !hasBuckets && (strings.HasPrefix(folder, "revoked") || folder == "delta") {
		f.skip(errors.New("a list of revoked serials, which nobody signed: give the CRLs instead"), false)
		return
	}
	if src.storedSize() > limit {
		f.skip(tooLarge(limit), true)
		return
	}

	certain, empty := hasBuckets || folder == "known", true
	err := scanKnown(ctx, src, limit, func(serial []byte, _ time.Time) bool {
		// No reason code is above 10, and a serial would follow one.
		certain, empty = certain || serial[0] > 10 || len(serial) == 1, false
		return true
	})
	if err == nil && !certain {
		err = errors.New("could be from Mozilla's known/ or revoked/ folder: if it lists issued certificates, put it in a folder named known")
	}
	if err != nil {
		f.skip(err, certain || !empty)
		return
	}

	l := List{Entries: f.streamed(func(visit func(Entry) bool) error {
		return scanKnown(context.WithoutCancel(ctx), src, limit, func(serial []byte, expiry time.Time) bool {
			return visit(Entry{Serial: formats.Serial(serial), NotAfter: expiry, Approximate: !expiry.IsZero()})
		})
	})}
	l.Issuer, _ = issuerInName(f.path)
	f.addList(l, src.modified)
}

// scanKnown calls visit with each serial, which is valid only during the call,
// until it returns false.
func scanKnown(ctx context.Context, src source, limit int64, visit func(serial []byte, expiry time.Time) bool) error {
	return src.use(ctx, limit, func(r io.Reader) error {
		var serial [filter.MaxSerial]byte
		var expiry time.Time
		lines, n := text.NewScanner(r), 0
		for lines.Scan() && lines.Err() == nil {
			n++
			switch line := bytes.TrimSpace(lines.Bytes()); {
			case len(line) == 0:
			case line[0] == '@':
				hour, err := strconv.ParseUint(string(line[1:]), 16, 64)
				if err != nil || len(line) != 17 || hour > lastSecond {
					return lineError(n, "expiry", string(line), errors.New("is not @ and a Unix time in 16 hex digits"))
				}
				expiry = time.Unix(int64(hour), 0).Add(time.Hour).UTC()
			case len(line) > 2*len(serial):
				return fmt.Errorf("line %d: the serial %w", n, errSerialSize)
			default:
				size, err := hex.Decode(serial[:], line)
				if err != nil {
					return fmt.Errorf("line %d: the serial is not whole bytes in hex", n)
				}
				if !visit(serial[:size], expiry) {
					return nil
				}
			}
		}
		if err := lines.Err(); err != nil {
			return fmt.Errorf("line %d: %w", n+1, err)
		}
		return nil
	})
}
