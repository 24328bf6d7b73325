package sizes_test

import (
	"crypto/rand"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// record adds n certificates with random serials to the records of the world's CA,
// without the cost of signing them.
func record(w *st.World, n int) (added []*simpki.Certificate) {
	for range n {
		serial := make([]byte, 16)
		rand.Read(serial)
		serial[0] = serial[0]%127 + 1
		added = append(added, &simpki.Certificate{Serial: formats.Serial(serial), NotAfter: w.Now().Add(90 * simpki.Day), CA: w.CA})
	}
	w.CA.Issued = append(w.CA.Issued, added...)
	return added
}

// revoke revokes n new certificates, and returns one of them, which is signed.
func revoke(w *st.World, n int) *simpki.Certificate {
	signed := w.Issue(1, 0)[0]
	for _, c := range append(record(w, n-1), signed) {
		c.Revoke(w.Now(), simpki.KeyCompromise)
	}
	return signed
}

// The shapes of a log. Each sets up a world, and returns more files for its first release.

func oneCA(*st.World) []string { return nil }

func rsaUnderRoot(w *st.World) []string {
	root := simpki.NewRSACA("Example Root CA", nil, w.Now())
	w.CA = simpki.NewRSACA("Example Issuing CA", root, w.Now())
	return w.Files(root.Self.DER, root.CRL(w.Now(), 365*simpki.Day))
}

func cosigned(w *st.World) []string {
	w.Witness("witness.example", 0)
	w.OwnCA()
	return nil
}

// longLog makes the proofs as long as after about a thousand releases.
func longLog(w *st.World) []string {
	crl := w.CA.CRL(w.Now(), simpki.Day)
	st.Check(w.T, w.Append(w.T.Context(), formats.KindCRL, crl))
	leaf := formats.Leaf{Kind: formats.KindCRL, Ref: formats.RefOf(crl)}.Marshal()
	st.Check(w.T, w.AppendEntries(w.T.Context(), slices.Repeat([][]byte{leaf}, 10_000)...))
	return nil
}

// TestDownloads measures all that a client fetches over HTTP for a CA that has
// revoked 2% of its certificates, and publishes only its CRL.
func TestDownloads(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	const updateTarget = 3000
	targets := map[int]int64{2000: 13_000, 20_000: 110_000}
	for name, shape := range map[string]func(*st.World) []string{
		"one CA": oneCA, "RSA under a root": rsaUnderRoot, "cosigned": cosigned, "long log": longLog,
	} {
		for revoked, target := range targets {
			t.Run(fmt.Sprint(name, " ", revoked), func(t *testing.T) {
				w := st.New(t)
				expectSize(t, "a new client", download(w, revoked, shape(w)...), target)
				expectSize(t, "five more revocations", download(w, 5), updateTarget)
			})
		}
	}
}

func expectSize(t *testing.T, what string, size, target int64) {
	t.Helper()
	if t.Logf("%s: %d bytes, with a target of %d", what, size, target); size > target {
		t.Errorf("%s: %d bytes over the target", what, size-target)
	}
}

// download publishes more revocations, and returns what they cost the client.
func download(w *st.World, revocations int, paths ...string) int64 {
	w.Advance(time.Hour)
	signed := revoke(w, revocations)
	w.Record()
	w.Publish(append(w.Files(w.CA.Self.DER, w.CA.CRL(w.Now(), 7*simpki.Day)), paths...)...)
	db := st.Must(w.Update(w.T.Context(), "db", w.Policy()))(w.T)
	w.Expect(db, "revoked", signed)
	w.Expect(db, "good", w.Issue(1, 0)...)
	return db.Info().Downloaded
}
