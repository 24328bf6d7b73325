package publisher_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// BenchmarkRootProgram times a release in which every issuer has new certificates
// in CT, and every one of its three URLs has a new CRL. The certificates are few,
// so what shows is the cost of the issuers.
func BenchmarkRootProgram(b *testing.B) {
	for _, issuers := range []int{250, 1000} {
		b.Run(fmt.Sprint(issuers, " issuers"), func(b *testing.B) {
			w, web := st.New(b), st.NewWeb(b)
			log := cttest.New(b, "Static", w.Now)
			rows := []st.Disclosure{{CA: w.CA, Shards: []string{web.URL + "/root"}}}
			for i := range issuers - 1 {
				row := st.Disclosure{CA: simpki.NewCA(fmt.Sprint("CA ", i), w.CA, w.Now())}
				for shard := range 3 {
					row.Shards = append(row.Shards, fmt.Sprintf("%s/%d-%d", web.URL, i, shard))
				}
				rows = append(rows, row)
			}
			w.Configure(fmt.Sprintf("ccadb = [%q]", web.Put("ccadb", st.CCADB(b, rows...))), "[fetch]", "rate = 100000",
				"[ct]", fmt.Sprintf("log_list = %q", web.Put("logs", cttest.List(log.Describe(formats.StaticCT)))))
			work := func() {
				for _, row := range rows {
					for _, url := range row.Shards {
						cttest.Issue(row.CA, w.Now(), 90*day, simpki.Profile{CRLURL: url}, log)
						c := row.CA.Issued[len(row.CA.Issued)-1:]
						c[0].Revoke(w.Now(), simpki.KeyCompromise)
						web.Put(url[len(web.URL)+1:], row.CA.Shard(url, c, w.Now(), day))
					}
				}
				w.Advance(6 * time.Hour)
			}
			work()
			w.Publish()
			for b.Loop() {
				b.StopTimer()
				work()
				b.StartTimer()
				if r := w.Publish(); len(r.Issuers) != issuers || gaps(r) != "" {
					b.Fatalf("%d issuers, and the gaps %s", len(r.Issuers), gaps(r))
				}
			}
		})
	}
}
