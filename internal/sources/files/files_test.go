package files

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
)

func TestFolder(t *testing.T) {
	ca := newCA(t, "Root", "")
	dir := tree(t, map[string]string{
		"a/deep/er/x.jpg":      ca.leaf(1, expiry()),
		"b.pem":                armor("CERTIFICATE", ca.leaf(2, expiry())) + armor("CERTIFICATE", ca.leaf(1, expiry())),
		"c/crl":                ca.crl(),
		"c/crl.gz":             gzipped(t, ca.crl()),
		".hidden/y":            ca.leaf(3, expiry()),
		".git/z":               ca.leaf(4, expiry()),
		"data/limelite.toml":   "",
		"data/public/blob/abc": ca.leaf(5, expiry()),
		"README":               "hello",
	})
	s := read(t, dir, dir+"/", filepath.Join(dir, "b.pem"))
	if got, want := summary(s), "03 01 02 crl skip skip"; got != want {
		t.Errorf("got %q, want %q: %v", got, want, s.Skipped)
	}
	if got, want := s.Paths[formats.Sum(s.Certificates[1].Raw)], filepath.Join(dir, "a", "deep", "er", "x.jpg"); got != want {
		t.Errorf("the first path is %s, want %s", got, want)
	}
	_, err := Read(t.Context(), filepath.Join(dir, "data"))
	wantError(t, err, "Limelite data folder")
}

func TestOrderUnderParallelReads(t *testing.T) {
	ca, files := newCA(t, "Root", ""), map[string]string{}
	var want []string
	for i := range int64(120) {
		files[fmt.Sprintf("%d/%03d", i/20, i)] = ca.leaf(i+1, expiry())
		want = append(want, fmt.Sprintf("%02x", i+1))
	}
	if got := summary(read(t, tree(t, files))); got != strings.Join(want, " ") {
		t.Errorf("got %s", got)
	}
}

func TestNamedFiles(t *testing.T) {
	ca := newCA(t, "Root", "")
	key, broken := armor("PRIVATE KEY", ca.privateKey()), ca.pem()[:200]+"\n"
	dir := tree(t, map[string]string{
		"readme": "hello", "empty": "", "request": ca.request(), "crl": ca.crl()[:100],
		"key": key, "key and damage": key + broken, "some damage": broken + ca.pem(),
	})
	for name, want := range map[string]string{
		"readme": "not a certificate", "empty": "empty", "request": "a request", "crl": "unusable CRL: the data is cut short",
		"key and damage": "line 4: the CERTIFICATE block has no END line",
	} {
		path := filepath.Join(dir, name)
		_, err := Read(t.Context(), dir, path)
		wantError(t, err, path+": ", want)
	}
	if s := read(t, filepath.Join(dir, "key")); summary(s) != "skip" || !errors.Is(s.Skipped[0].Err, ErrPrivateKey) {
		t.Errorf("a key gives %v", s.Skipped)
	}
	if s := read(t, filepath.Join(dir, "some damage")); summary(s) != "7777 damaged" {
		t.Errorf("a damaged bundle gives %q", summary(s))
	}
	_, err := Decode("chain", []byte(broken+ca.pem()))
	wantError(t, err, "chain: line 1")

	_, err = Read(t.Context(), filepath.Join(dir, "missing\u202e"))
	if wantError(t, err, `missing\u202e`); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("error = %v, want fs.ErrNotExist", err)
	}
}

func TestLimits(t *testing.T) {
	const limit = 1 << 20
	ca := newCA(t, "Root", "")
	full := ca.pem() + strings.Repeat("\n", limit-len(ca.pem()))
	for name, c := range map[string]struct{ content, want string }{
		"at the limit":       {full, ""},
		"inflates to it":     {gzipped(t, full), ""},
		"over":               {full + "\n", "larger than the limit of 1 MiB"},
		"inflates past it":   {gzipped(t, gzipped(t, full+"\n")), "larger than the limit of 1 MiB"},
		"too many layers":    {gzipped(t, gzipped(t, gzipped(t, gzipped(t, ca.pem())))), "more than 3 times"},
		"known/" + knownName: {gzipped(t, strings.Repeat("7f\n", limit)), "larger than the limit of 2 MiB"},
	} {
		path := filepath.Join(tree(t, map[string]string{name: c.content}), name)
		_, err := limits{file: limit, stream: 2 * limit}.read(t.Context(), []string{path})
		if c.want == "" {
			check(t, err)
		} else {
			wantError(t, err, c.want)
		}
	}
}

// The file ends long before the stated length, so only its header can be the cause.
func TestOversizedCRLIsRefusedUnread(t *testing.T) {
	crl, _, err := next([]byte(newCA(t, "Root", "").crl()))
	check(t, err)
	for content, want := range map[string]string{
		"\x30\x84\x3f\xff\xff\xfb" + string(crl.body):           "a CRL that is larger than the limit of 1024 MiB",
		gzipped(t, "\x30\x84\x3f\xff\xff\xfb"+string(crl.body)): "a CRL that is larger than the limit of 1024 MiB",
		"\x30\x84\x3f\xff\xff\xfa" + string(crl.body):           "cut short",
	} {
		_, err := Decode("large.crl", []byte(content))
		wantError(t, err, want)
	}
}

func TestModified(t *testing.T) {
	// Bytes 4 to 7 of a gzip file are the time of what it holds: here 1<<24.
	packed := gzipped(t, indexSample)
	dir := tree(t, map[string]string{"a": indexSample, "b": packed[:7] + "\x01" + packed[8:]})
	check(t, os.Chtimes(filepath.Join(dir, "a"), time.Time{}, expiry()))
	s := read(t, dir)
	if a, b := s.Lists[0].Modified, s.Lists[1].Modified; !a.Equal(expiry()) || b.Unix() != 1<<24 {
		t.Errorf("modified at %v and %v", a, b)
	}
}

func TestCancel(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Read(ctx, tree(t, map[string]string{"index.txt": indexSample})); !errors.Is(err, context.Canceled) {
		t.Errorf("error = %v, want context.Canceled", err)
	}
}

func BenchmarkRead(b *testing.B) {
	ca, files := newCA(b, "Root", ""), map[string]string{}
	for i := range int64(2000) {
		files[fmt.Sprint(i)] = armor("CERTIFICATE", ca.leaf(i+1, expiry()))
	}
	dir := tree(b, files)
	for b.Loop() {
		read(b, dir)
	}
	b.ReportMetric(float64(b.N*len(files))/b.Elapsed().Seconds(), "files/s")
}
