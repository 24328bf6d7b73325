package ccadb

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
)

// maxSize bounds a report, in bytes.
const maxSize = 256 << 20

// Load reads the report at a path or URL. It returns the bytes that it used,
// which are the caller's lastGood for this location next time.
//
// If the report cannot be had, does not parse, or is much shorter than
// lastGood, Load returns lastGood and a warning of one printable line. It fails
// only if there is no usable lastGood then.
func Load(ctx context.Context, client *fetch.Client, location string, lastGood []byte) (data []byte, report *Report, warning string, err error) {
	return load(ctx, client, location, lastGood, checkLength)
}

// LoadAnyLength is like [Load], but takes a report that is much shorter.
func LoadAnyLength(ctx context.Context, client *fetch.Client, location string, lastGood []byte) (data []byte, report *Report, warning string, err error) {
	return load(ctx, client, location, lastGood, func(_, _ *Report) error { return nil })
}

func load(ctx context.Context, client *fetch.Client, location string, lastGood []byte, check func(report, last *Report) error) (data []byte, report *Report, warning string, err error) {
	read, name := readFile, text.Printable(location)
	if strings.Contains(location, "://") {
		name = fetch.Redact(location)
		read = func(url string) ([]byte, error) { return download(ctx, client, url) }
	}
	if data, err = read(location); err == nil {
		report, err = Parse(data)
	}
	last, lastErr := Parse(lastGood)
	if err == nil && lastErr == nil {
		err = check(report, last)
	}
	if err == nil {
		return data, report, "", nil
	}
	err = fmt.Errorf("CCADB report %s: %w", name, err)
	if lastErr != nil {
		return nil, nil, "", err
	}
	return lastGood, last, err.Error() + "; using the last good copy", nil
}

func download(ctx context.Context, client *fetch.Client, url string) ([]byte, error) {
	resp, err := client.Do(ctx, fetch.Request{URL: url, MaxSize: maxSize})
	if err != nil {
		return nil, fetch.Cause(err)
	}
	return resp.Body, nil
}

func readFile(path string) (data []byte, err error) {
	f, err := os.Open(path)
	if err == nil {
		defer func() { _ = f.Close() }()
		data, err = io.ReadAll(io.LimitReader(f, maxSize+1))
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, pathErr.Err
	}
	if len(data) > maxSize {
		return nil, fmt.Errorf("the file is over the limit of %d bytes", maxSize)
	}
	return data, err
}

// checkLength fails if a report has lost over a quarter of its rows, or of the
// rows with a certificate or a URL, as it does when a column is renamed.
func checkLength(report, last *Report) error {
	for _, measure := range []struct {
		what   string
		counts func(Row) bool
	}{
		{"usable rows", func(Row) bool { return true }},
		{"rows with a certificate", func(r Row) bool { return r.Certificate != nil }},
		{"rows with a CRL URL", func(r Row) bool { return len(r.Full)+len(r.Partitioned)+len(r.Partial) > 0 }},
	} {
		if now, before := report.count(measure.counts), last.count(measure.counts); 4*now < 3*before {
			return fmt.Errorf("the report is much shorter than before: %s fell from %d to %d", measure.what, before, now)
		}
	}
	return nil
}

func (r *Report) count(counts func(Row) bool) (n int) {
	for _, row := range r.Rows {
		if counts(row) {
			n++
		}
	}
	return n
}
