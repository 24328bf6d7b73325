package auditor_test

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// TestLies has a publisher that holds the log's key tell each lie to the real
// witness, CA, client and auditor, over HTTP.
func TestLies(t *testing.T) {
	pace.Exhaustive(t)
	t.Parallel()
	for _, lie := range lies {
		if lie.rules == nil {
			lie.rules = []uint64{2}
		}
		for _, rules := range lie.rules {
			t.Run(fmt.Sprintf("%s/rules %d", lie.name, rules), func(t *testing.T) {
				t.Parallel()
				newSceneUnder(t, rules).play(lie)
			})
		}
	}
}

func (s *scene) play(lie lie) {
	s.uncarried = lie.uncarried
	lie.tell(s)
	if s.refusers() != lie.refuse {
		s.t.Errorf("the refusals are %v, want those of %q", s.refusals, lie.refuse)
	}
	if lie.refuse == "ca" { // the publisher seals it all the same
		st.Check(s.t, s.IgnoreCAs())
		s.finish()
	}
	s.checkClient(lie)
	s.checkAudit(lie)
}

// checkClient checks what the client takes, and that it then gives no answer
// that the CA's inputs did not.
func (s *scene) checkClient(lie lie) {
	_, err := s.Update(s.t.Context(), "db", s.policy)
	db := st.Must(client.Open(filepath.Join(s.Dir, "db")))(s.t)
	if got, want := db.Info().Release, cmp.Or(lie.holds, 1); got != want {
		s.t.Errorf("the client has release %d, want %d; its update gave %v", got, want, err)
	}
	if s.Answer(db, s.old) == "good" || s.Answer(db, s.good) == "revoked" || db.Info().Release > 1 && s.Answer(db, s.recent) == "good" {
		s.t.Errorf("the client answers %s, %s and %s", s.Answer(db, s.old), s.Answer(db, s.recent), s.Answer(db, s.good))
	}
}

func (s *scene) checkAudit(lie lie) {
	s.audit.Policy, s.audit.Now, s.audit.EvidenceDir = st.Must(formats.ParsePolicy(s.policy))(s.t), s.Now, s.t.TempDir()
	r := st.Must(auditor.Audit(s.t.Context(), s.audit))(s.t)
	var proved, word []auditor.Finding
	for _, f := range r.Findings {
		if f.Provable {
			proved = append(proved, f)
			checkEvidence(s.t, s.audit.Policy, f)
		} else {
			word = append(word, f)
		}
	}
	// A seal without the CA is one that the client refuses, which is checked above.
	doubts := slices.DeleteFunc(r.Inconclusive, func(f auditor.Finding) bool { return f.Code == auditor.BelowQuorum })
	if st.Codes(proved) != lie.proved || st.Codes(word) != lie.word || st.Codes(doubts) != lie.doubted {
		s.t.Errorf("proved %v\nclaimed %v\ndoubted %v\nwant %q, %q and %q", proved, word, doubts, lie.proved, lie.word, lie.doubted)
	}
	if lie.names == nil {
		return
	}
	c := lie.names(s)
	if !slices.ContainsFunc(slices.Concat(proved, doubts), func(f auditor.Finding) bool {
		hasInput := f.Input != formats.Digest{} || !c.Revoked()
		return f.Issuer == s.CA.Issuer && f.Serial == c.Serial && strings.Contains(f.Detail, c.Serial.String()) && hasInput
	}) {
		s.t.Errorf("nothing names the serial %s with its input: %+v", c.Serial, r)
	}
}
