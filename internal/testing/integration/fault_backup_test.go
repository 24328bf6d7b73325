//go:build integration && linux

package integration_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/internal/demo/simpki"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// TestBackupAndRecovery follows docs/guides/operating.md, with litewitness as the witness.
func TestBackupAndRecovery(t *testing.T) {
	t.Parallel()
	s, now := newShell(t), time.Now().Add(-time.Minute)
	ca := simpki.NewCA("CA", nil, now)
	s.write("pki/ca.pem", simpki.PEM(ca.Self))
	s.write("pki/leaf.pem", simpki.PEM(ca.Issue(now, simpki.Day)))
	s.write("pki/ca.crl", ca.CRL(now, simpki.Day))
	s.run(0, "created", "limelite init --dir data --origin "+st.Origin)
	logLine := regexp.MustCompile(`(?m)^log (\S+)`).FindSubmatch(st.Must(os.ReadFile(filepath.Join(s.dir, "data", "policy")))(t))
	vkey, url := startLitewitness(t, st.Origin, string(logLine[1]))
	s.write("data/policy", fmt.Appendf(nil, "%s\nwitness lite %s %s\nquorum lite\n", logLine[0], vkey, url))

	const publish, update = "limelite publish --dir data --window 0s pki", "limelite update --db db --policy data/policy data/public"
	s.run(0, "sealed release 1", publish)
	s.run(0, "", "flock data/public/.state/writer.lock tar -cf backup.tar data")
	s.run(0, "sealed release 2", publish)
	s.run(0, "has release 2", "limelite mirror --policy data/policy data/public mirror; "+update)

	s.run(2, "the note", "rm -r data; tar -xf backup.tar; "+publish)
	s.run(2, "witness lite: the witness says that it has seen", "rm -r .config/limelite/logs; "+publish) // as on a new machine
	s.run(3, "cannot rule out", "limelite recover --dir data --vouch")
	s.run(0, "as far as release 2", "limelite recover --dir data mirror")
	s.run(0, "sealed release 3", publish)
	s.run(0, "good", update+"; limelite check --db db pki/leaf.pem pki/ca.pem")
	s.run(0, "clean", "limelite audit --policy data/policy data/public mirror")

	// A mirror that is a release behind is not enough.
	s.run(1, "older backup", "mv data/public served; limelite recover --dir data mirror")
	s.run(0, "as far as release 3", "limelite recover --dir data mirror served")

	// A move, and then publishers at once, of which each publishes or is turned away.
	s.run(0, "sealed release 4", "mv data moved; limelite publish --dir moved --window 0s")
	out := s.run(0, "sealed release 5", "for i in 1 2 3 4 5 6; do limelite publish --dir moved --window 0s >out.$i 2>&1 & done; wait; cat out.*")
	if n := len(regexp.MustCompile(`sealed release|in use by another`).FindAllString(out, -1)); n != 6 {
		t.Errorf("%d of 6 publishers are accounted for:\n%s", n, out)
	}
	s.run(0, "clean", "limelite audit --policy moved/policy moved/public mirror")
}
