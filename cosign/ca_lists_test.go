package cosign_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// Half of the certificates are revoked, so the filters call about half of those
// that the publisher has never seen revoked too, and these fill many batches.
func TestCAStreamsItsLists(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for _, batch := range []int{1, 7, 1000} {
		t.Run(fmt.Sprint(batch), func(t *testing.T) {
			t.Parallel()
			var log bytes.Buffer
			ca := cosign.InBatchesOf(batch)
			ca.Logger = slog.New(slog.NewTextHandler(&log, nil))
			w := enrol(st.New(t), ca)
			c := w.Issue(60, 0)
			for i := 1; i < len(c)-1; i += 2 {
				c[i].Revoke(w.Now(), simpki.KeyCompromise)
			}
			w.keep("index.txt", w.CA.Index())
			w.Publish(w.Everything()...)
			known := w.CA.Index()
			w.Issue(60, 0)
			w.keep("index.txt", w.CA.Index())
			st.Check(t, w.propose())
			// The CA has issued its own certificate too.
			if want := "release=2 issuers=1 records=121 in-shards=61 gaps=0"; !strings.Contains(log.String(), want) {
				t.Errorf("want %q in:\n%s", want, &log)
			}

			frame := func(format filter.Format, victims ...*simpki.Certificate) error {
				w.Formats = []filter.Format{stage.Lie{Format: format, Issuer: w.CA.Issuer, Alter: func(b *filter.Block) {
					for _, victim := range victims {
						b.Revoked = b.Revoked.Append([]byte(victim.Serial))
					}
				}}}
				return w.propose()
			}
			wantBlame(t, frame(cascade.Format{}, c[0]), c[0], "is not revoked, but reads revoked in the cascade filter")
			w.keep("index.txt", known) // so that the last row is a victim
			wantBlame(t, frame(clubcard.Format{}, c[59]), c[59], "is not revoked, but reads revoked in the clubcard filter")

			// It need not read on once a whole batch is false.
			err := frame(cascade.Format{}, c[0], c[2], c[4], c[6], c[8], c[10], c[12], c[14], c[16], c[18], c[58])
			if wantRefusal(t, err, "is not revoked"); strings.Contains(err.Error(), "and 6 more") != (batch == 1000) {
				t.Errorf("in batches of %d: %v", batch, err)
			}
		})
	}
}

// The newer list is found first, and its row alone would be passed over.
func TestCAGoesByItsNewestList(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := enrol(st.New(t), cosign.InBatchesOf(1))
	c := w.Issue(3, 0)
	c[0].Revoke(w.Now(), simpki.Hold) // which the publisher never sees
	w.keep("b/index.txt", w.CA.Index())
	w.Advance(time.Hour)
	c[0].Restore()
	w.keep("a/index.txt", w.CA.Index())
	w.Advance(2 * day)
	w.Publish(w.Everything()...)

	c[1].Revoke(w.Now(), simpki.Hold)
	w.keep("a/index.txt", w.CA.Index())
	w.Advance(2 * day)
	wantBlame(t, w.propose(), c[1], "is revoked, but reads good")
}

// Only the CSV shows that the declaration covers a certificate, and only the index that it is revoked.
func TestCAJoinsTheRowsOfItsLists(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for _, csvIsNewer := range []bool{false, true} {
		w := enrol(st.New(t), cosign.CA{})
		w.Issue(3, 0)
		paths, c := w.Everything(), w.Issue(1, week)[0]
		csv := fmt.Appendf(nil, "serial,not before,expiry\n%x,%s,%s\n", string(c.Serial), c.NotBefore.Format(time.RFC3339), c.NotAfter.Format(time.RFC3339))
		w.keep("issued.csv", csv)
		w.Request(publisher.Request{Paths: paths, Complete: true})

		w.Advance(time.Hour)
		c.Revoke(w.Now(), simpki.KeyCompromise)
		w.keep("index.txt", w.CA.Index())
		if w.Advance(2 * day); csvIsNewer {
			w.keep("issued.csv", csv)
		}
		wantBlame(t, w.propose(), c, "is revoked, but reads good")
	}
}
