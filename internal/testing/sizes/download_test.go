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
	// A miss is the most by which a download is known to exceed its target. The
	// manual has those figures in bold.
	for _, c := range []struct {
		name                  string
		shape                 func(*st.World) []string
		revoked               int
		firstMiss, updateMiss int64
	}{
		{"one CA", oneCA, 2000, 0, 0},
		{"one CA", oneCA, 20_000, 0, 0},
		{"RSA under a root", rsaUnderRoot, 2000, 600, 0},
		{"RSA under a root", rsaUnderRoot, 20_000, 0, 0},
		{"cosigned", cosigned, 2000, 220, 0},
		{"cosigned", cosigned, 20_000, 0, 0},
		{"long log", longLog, 2000, 0, 120},
		{"long log", longLog, 20_000, 0, 120},
	} {
		t.Run(fmt.Sprint(c.name, " ", c.revoked), func(t *testing.T) {
			w := st.New(t)
			more := c.shape(w)
			expectSize(t, "a new client", download(w, c.revoked, more...), targets[c.revoked], c.firstMiss)
			expectSize(t, "five more revocations", download(w, 5), updateTarget, c.updateMiss)
		})
	}
}

func expectSize(t *testing.T, what string, size, target, miss int64) {
	t.Helper()
	t.Logf("%s: %d bytes, with a target of %d", what, size, target)
	switch {
	case size > target+miss:
		t.Errorf("%s: %d bytes over the target", what, size-target)
	case size <= target && miss > 0:
		t.Errorf("%s: the target is met now, so take out the miss, here and in the manual", what)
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
