package drill

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// A Crossing is a series under rules 1 that is about to be upgraded, with much to
// lose. Each of its CRLs has a revocation that the next one drops, its last release
// is not sealed, and its issuer changes to coverage by CRL with the rules. Its
// client and its auditor keep the old policy.
type Crossing struct {
	*Series
	revoked []*simpki.Certificate // each on one logged CRL
}

// NewCrossing returns a crossing whose release 4 is open.
func NewCrossing(t testing.TB) *Crossing {
	c := &Crossing{Series: newSeries(st.NewUnder(t, 1))}
	c.policy = c.Policy()
	c.Publish(c.Next()...)
	c.Publish(c.Next()...)
	c.Verify()
	ca := c.Cosigners[1]
	ca.Down.Store(true)
	if r := st.Must(c.Release(t.Context(), publisher.Request{Paths: c.Next()}))(t); r.Sealed != nil {
		t.Fatal("a release was sealed without its CA")
	}
	ca.Down.Store(false)
	c.Configure(`coverage = "crl"`)
	return c
}

// Next returns the files of a new release. Its CRL drops the last revocation as
// soon as a release with that is in the log, whether or not it was sealed.
func (c *Crossing) Next() []string {
	if h := st.Must(c.Head(c.T.Context()))(c.T); h.Last.Time.Equal(c.Now()) {
		c.Series.Next()
		c.revoked = append(c.revoked, c.Issue(1, 0)[0])
		c.revoked[len(c.revoked)-1].Revoke(c.Now(), simpki.KeyCompromise)
	} else {
		c.Series.Next()
	}
	c.Record()
	listed := slices.Concat(c.certificates, c.revoked[len(c.revoked)-1:])
	return c.Files(simpki.PEM(listed...), c.CA.Shard("", listed, c.Now(), simpki.Day))
}

// Verify requires what Series.Verify does, that the client has lost no revocation,
// and that a new certificate is good exactly under the new rules.
func (c *Crossing) Verify() *client.DB {
	c.T.Helper()
	c.Series.Verify()
	db := st.Must(client.Open(filepath.Join(c.Dir, "db")))(c.T)
	for _, one := range c.revoked {
		if !one.RevokedAt.After(db.Info().AsOf) {
			c.Expect(db, "revoked", one)
		}
	}
	if db.Info().Rules == 1 {
		c.Expect(db, "not-covered", c.Issue(1, 0)...)
	} else {
		c.Expect(db, "good", c.Issue(1, 0)...)
	}
	return db
}

// Finish requires that an undisturbed run makes a release of the new rules, which
// every role accepts and which has every revocation.
func (c *Crossing) Finish() {
	c.T.Helper()
	c.finish(c.Next())
	if rules := c.Verify().Info().Rules; rules == 1 {
		c.T.Fatalf("release %d follows rules %d", c.Last, rules)
	}
}
