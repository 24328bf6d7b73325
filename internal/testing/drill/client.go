package drill

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/limelite-pki/limelite/client"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A Client is a database at one release, whose source has the next.
type Client struct {
	*Series
	DB  string
	old string
}

// NewClient returns a client.
func NewClient(t testing.TB) *Client {
	c := &Client{Series: NewSeries(t), old: t.TempDir()}
	c.DB = filepath.Join(c.Dir, "victim")
	st.Check(t, os.CopyFS(c.old, os.DirFS(filepath.Join(c.Dir, "db"))))
	c.Finish()
	c.Reset()
	return c
}

// Reset takes the database back to the old release.
func (c *Client) Reset() { Replace(c.T, c.DB, c.old) }

// Settle requires that the database has the old release or the new, with the
// right answers, and that an update then gets the new. It returns which it had.
func (c *Client) Settle() (updated bool) {
	t := c.T
	t.Helper()
	db := st.Must(client.Open(c.DB))(t)
	c.ExpectAnswers(db)
	updated = db.Info().Release == c.Last
	st.Must(c.Update(t.Context(), "victim", nil))(t)
	db = st.Must(client.Open(c.DB))(t)
	if c.ExpectAnswers(db); db.Info().Release != c.Last {
		t.Fatalf("the update got release %d, want %d", db.Info().Release, c.Last)
	}
	ExpectTidy(t, c.DB)
	return updated
}
