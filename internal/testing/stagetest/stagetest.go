// Package stagetest puts a stage and a simulated PKI in a test's hands.
package stagetest

import (
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"k8s.io/klog/v2"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/publisher"
)

// Tessera announces each new log through klog, which is global.
func init() { klog.SetSlogLogger(slog.New(slog.DiscardHandler)) }

// Origin is the origin of every world's log.
const Origin = "test.example/revocations"

// A World is a stage with one CA. Its methods fail the test on any error.
type World struct {
	*stage.Stage
	T  testing.TB
	CA *simpki.CA

	files int
}

// Must returns a function that gives back v, or fails the test if err is set:
// Must(f())(t).
func Must[T any](v T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		Check(t, err)
		return v
	}
}

// Check fails the test if err is set.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// WantError fails the test unless err has the given text in it.
func WantError(t testing.TB, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got the error %v, want one with %q", err, text)
	}
}

// New returns a world with no cosigners and no release.
func New(t testing.TB) *World {
	t.Helper()
	s := Must(stage.New(t.Context(), t.TempDir(), Origin, time.Date(2025, 3, 1, 12, 0, 0, 0, time.UTC)))(t)
	t.Cleanup(s.Close)
	return &World{Stage: s, T: t, CA: simpki.NewCA("Test CA", nil, s.Now())}
}

// NewUnder is like New, for a log that follows the given rules until Upgrade.
func NewUnder(t testing.TB, version uint64) *World {
	t.Helper()
	w := New(t)
	policy := regexp.MustCompile(`(?m)^min-rules .*\n`).ReplaceAll(w.Policy(), nil)
	if version > 1 {
		policy = fmt.Appendf(policy, "min-rules %d\n", version)
	}
	Check(t, os.WriteFile(w.Data.PolicyPath(), policy, 0o644))
	return w
}

// Upgrade makes the next release follow the newest rules.
func (w *World) Upgrade() {
	w.T.Helper()
	Must(publisher.Upgrade(w.T.Context(), string(w.Data)))(w.T)
}

// Fork returns a world with a copy of the publisher, and the same CA.
func (w *World) Fork() *World {
	w.T.Helper()
	s := Must(w.Stage.Fork(w.T.Context(), w.T.TempDir()))(w.T)
	w.T.Cleanup(s.Close)
	return &World{Stage: s, T: w.T, CA: w.CA}
}

// Advance moves the clock.
func (w *World) Advance(d time.Duration) { w.SetTime(w.Now().Add(d)) }

// Issue issues n certificates for 90 days, which are age old.
func (w *World) Issue(n int, age time.Duration) (certificates []*simpki.Certificate) {
	for range n {
		certificates = append(certificates, w.CA.Issue(w.Now().Add(-age), 90*simpki.Day))
	}
	return certificates
}

// Files writes each of contents to a new file, and returns the paths.
func (w *World) Files(contents ...[]byte) (paths []string) {
	w.T.Helper()
	for _, data := range contents {
		w.files++
		paths = append(paths, Must(w.Write(fmt.Sprintf("files/%d", w.files), data))(w.T))
	}
	return paths
}

// Everything returns all of the CA's certificates and a new CRL, as files. It
// also brings the CA's own records up to date.
func (w *World) Everything() []string {
	w.T.Helper()
	w.Record()
	return w.Files(simpki.PEM(w.CA.Issued...), w.CA.CRL(w.Now(), 7*simpki.Day))
}

// Record writes the CA's records, and returns their path.
func (w *World) Record() string {
	w.T.Helper()
	return Must(w.Write("records/index.txt", w.CA.Index()))(w.T)
}

// Publish runs a release of the paths, which must be sealed.
func (w *World) Publish(paths ...string) *stage.Round {
	w.T.Helper()
	return w.Request(publisher.Request{Paths: paths})
}

// Request runs a release, which must be sealed.
func (w *World) Request(req publisher.Request) *stage.Round {
	w.T.Helper()
	r := Must(w.Release(w.T.Context(), req))(w.T)
	if r.Sealed == nil {
		w.T.Fatalf("release %d was not sealed: %v", r.Release, r.Refusals)
	}
	return r
}

// Witness enrols a witness.
func (w *World) Witness(name string, quorum int) *stage.Cosigner {
	w.T.Helper()
	return Must(w.AddWitness(w.T.Context(), name, quorum))(w.T)
}

// OwnCA enrols the world's CA, which checks releases against paths, or else
// against what Record writes.
func (w *World) OwnCA(paths ...string) *stage.Cosigner {
	w.T.Helper()
	if paths == nil {
		paths = []string{w.Record()}
	}
	return Must(w.AddCA(w.T.Context(), "ca", cosign.CA{Issuers: []formats.Issuer{w.CA.Issuer}, Paths: paths}, 0))(w.T)
}

// Policy returns the publisher's policy, with lines added.
func (w *World) Policy(lines ...string) []byte {
	w.T.Helper()
	return append(Must(os.ReadFile(w.Data.PolicyPath()))(w.T), strings.Join(append(lines, ""), "\n")...)
}

// Configure adds lines to the publisher's config.
func (w *World) Configure(lines ...string) {
	w.T.Helper()
	config := Must(os.ReadFile(w.Data.ConfigPath()))(w.T)
	Check(w.T, os.WriteFile(w.Data.ConfigPath(), append(config, strings.Join(append(lines, ""), "\n")...), 0o644))
}

// Sync updates the database "db" under the publisher's policy, and returns it
// as it reads back from disk.
func (w *World) Sync() *client.DB {
	w.T.Helper()
	Must(w.Update(w.T.Context(), "db", w.Policy()))(w.T)
	return Must(client.Open(filepath.Join(w.Dir, "db")))(w.T)
}

// Answer returns "good", "revoked", or the reason for an unknown.
func (w *World) Answer(db *client.DB, c *simpki.Certificate) string {
	w.T.Helper()
	a := Must(db.CheckDER(w.Now(), c.DER, c.CA.Self.DER))(w.T)
	if a.Status == client.Unknown {
		return string(a.Reason)
	}
	return string(a.Status)
}

// Expect fails the test unless Answer gives want for each certificate.
func (w *World) Expect(db *client.DB, want string, certificates ...*simpki.Certificate) {
	w.T.Helper()
	for i, c := range certificates {
		if got := w.Answer(db, c); got != want {
			w.T.Fatalf("certificate %d (serial %s) reads %s in release %d, want %s", i, c.Serial, got, db.Info().Release, want)
		}
	}
}

// Codes returns the codes of findings, sorted and without repeats.
func Codes(findings []auditor.Finding) string {
	var codes []string
	for _, f := range findings {
		codes = append(codes, string(f.Code))
	}
	slices.Sort(codes)
	return strings.Join(slices.Compact(codes), " ")
}

// ExpectClean fails the test unless an audit finds nothing and checks everything.
func (w *World) ExpectClean() *auditor.Report {
	w.T.Helper()
	r := Must(w.Audit(w.T.Context(), w.Policy(), w.Data.Public()))(w.T)
	if len(r.Findings)+len(r.Inconclusive) > 0 || r.Rebuilt == 0 {
		w.T.Fatalf("the audit is not clean: %+v", r)
	}
	return r
}

// Snapshot returns the digest of each file below dir, which may be missing.
func Snapshot(t testing.TB, dir string) map[string]formats.Digest {
	t.Helper()
	sums := map[string]formats.Digest{}
	if _, err := os.Stat(dir); err != nil {
		return sums
	}
	Check(t, filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			sums[path] = formats.Sum(Must(os.ReadFile(path))(t))
		}
		return err
	}))
	return sums
}
