package sizes_test

import (
	"flag"
	"fmt"
	"io/fs"
	"path/filepath"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

var releases = flag.Int("releases", 100, "how many releases TestReplacedCRLsLeave makes in each kind of coverage")

// folderSize returns the bytes of the files below a folder of the world's log.
func folderSize(w *st.World, folder string) (size int64) {
	st.Check(w.T, filepath.WalkDir(filepath.Join(w.Data.Public(), folder), func(_ string, e fs.DirEntry, err error) error {
		if err == nil && !e.IsDir() {
			size += st.Must(e.Info())(w.T).Size()
		}
		return err
	}))
	return size
}

func TestLogGrowsWithRevocations(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	size := func(issued, revoked int) int64 {
		w := st.New(t)
		w.Configure(`coverage = "crl"`)
		files := w.Issue(issued/100, 0)
		record(w, issued-revoked-len(files))
		signed := revoke(w, revoked)
		r := w.Publish(append(w.Files(w.CA.Self.DER, simpki.PEM(files...), w.CA.CRL(w.Now(), simpki.Day)), w.Record())...)
		if len(r.Skipped) > 0 {
			t.Fatalf("skipped %v", r.Skipped)
		}
		db := w.Sync()
		w.Expect(db, "revoked", signed)
		w.Expect(db, "good", files[0])
		size := folderSize(w, ".")
		t.Logf("%d issued and %d revoked: the log has %d bytes", issued, revoked, size)
		return size
	}
	const noise = 100 // signatures and sets vary in length
	small, moreIssued, moreRevoked := size(4000, 200), size(100_000, 200), size(4000, 2000)
	if moreIssued > small+noise || moreRevoked < 4*small {
		t.Error("the log's size does not follow the revocations alone")
	}
}

// TestReplacedCRLsLeave publishes a new CRL every ten minutes. Each has one
// revocation, which the next drops though the certificate has not expired.
func TestReplacedCRLsLeave(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for _, kind := range []string{"crl", "list", "declaration", "ct"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			w := st.New(t)
			certificates, first := coverBy(w, kind, *releases+1)
			good, revoked := certificates[0], certificates[1:]
			var before int64
			for i, c := range revoked {
				w.Advance(10 * time.Minute)
				c.Revoke(w.Now(), simpki.KeyCompromise)
				req := publisher.Request{Paths: w.Files(w.CA.Shard("", revoked[i:i+1], w.Now(), 7*simpki.Day))}
				if i == 0 {
					req.Paths = append(req.Paths, first...)
					req.Complete = kind == "declaration"
				}
				if i == len(revoked)-1 {
					before = folderSize(w, "blobs")
				}
				if is := w.Request(req).Issuers[0]; is.Coverage != kind || is.CRLs != 1 || is.Revoked != i+1 {
					t.Fatalf("release %d has %+v", i+1, is)
				}
			}
			t.Logf("release %d adds %d bytes of blobs; the log has %d", len(revoked), folderSize(w, "blobs")-before, folderSize(w, "."))
			db := w.Sync()
			w.Expect(db, "revoked", revoked...)
			w.Expect(db, "good", good)
		})
	}
}

// coverBy issues n certificates, and returns the files that give their CA a kind of coverage.
func coverBy(w *st.World, kind string, n int) (certificates []*simpki.Certificate, paths []string) {
	switch kind {
	case "crl":
		return w.Issue(n, 0), w.Files(w.CA.Self.DER)
	case "ct":
		log := cttest.New(w.T, "Log", w.Now)
		w.Configure("[ct]", fmt.Sprintf("log_list = %q", w.Files(cttest.List(log.Describe(formats.StaticCT)))[0]))
		for range n {
			certificates = append(certificates, cttest.Issue(w.CA, w.Now(), 90*simpki.Day, simpki.Profile{}, log))
		}
		return certificates, w.Files(w.CA.Self.DER)
	}
	certificates = w.Issue(n, 0)
	return certificates, w.Files(simpki.PEM(w.CA.Issued...))
}
