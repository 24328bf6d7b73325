package demo

import (
	"context"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/limelite-pki/limelite/internal/demo/simpki"
)

const life = 90 * simpki.Day

// An authority is a simulated CA with a folder under pki/.
type authority struct {
	*simpki.CA
	name     string // of its folder and its cosigner
	exported int    // how many of its certificates the publisher has had
	crlOnly  bool   // the publisher gets none of them
}

func (d *demo) makeAuthorities() {
	root := simpki.NewCA("Demo Root", nil, d.Now())
	d.cas = []*authority{{CA: root, name: "root-ca"}}
	for i := 1; i <= d.Issuers; i++ {
		d.cas = append(d.cas, &authority{CA: simpki.NewCA(fmt.Sprintf("Demo CA %d", i), root, d.Now()), name: fmt.Sprintf("ca-%d", i)})
	}
	private := &authority{CA: simpki.NewCA("Demo Private CA", root, d.Now()), name: "private-ca", crlOnly: true}
	private.Issue(d.Now(), life).Revoke(d.Now(), simpki.KeyCompromise)
	d.cas = append(d.cas, private)
}

// private returns the CA that is covered by its CRL. Its first certificate is revoked.
func (d *demo) private() *authority { return d.cas[len(d.cas)-1] }

// issue has the CAs issue n certificates, dated within the span before now.
func (d *demo) issue(ctx context.Context, n int, span time.Duration) error {
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(runtime.GOMAXPROCS(0))
	const batch = 256
	for start := 0; start < n && ctx.Err() == nil; start += batch {
		g.Go(func() error {
			for i := start; i < min(start+batch, n); i++ {
				d.cas[1+i%d.Issuers].Issue(d.Now().Add(-rand.N(span)), life)
			}
			return ctx.Err()
		})
	}
	return g.Wait()
}

// revoke revokes about n certificates.
func (d *demo) revoke(n int) {
	for range n {
		if issued := d.cas[1+rand.N(d.Issuers)].Issued; len(issued) > 0 {
			if c := issued[rand.N(len(issued))]; !c.Revoked() {
				c.Revoke(d.Now(), []int{simpki.KeyCompromise, simpki.Superseded}[rand.N(2)])
			}
		}
	}
}

// records returns the files that a CA checks releases against.
func (d *demo) records(ca *authority) []string {
	dir := filepath.Join(d.Stage.Dir, "pki", ca.name)
	return []string{filepath.Join(dir, "ca.pem"), filepath.Join(dir, "latest.crl"), filepath.Join(dir, "index.txt")}
}

// export writes each CA's records, and returns the files that the publisher
// gets: the new CRLs, and the new certificates of the CAs that are in filters.
func (d *demo) export(release int) (paths []string, err error) {
	for _, ca := range d.cas {
		for _, f := range []struct {
			name    string
			data    []byte
			private bool
		}{
			{"ca.pem", simpki.PEM(ca.Self), false},
			{"latest.crl", ca.CRL(d.Now(), 7*simpki.Day), false},
			{fmt.Sprintf("issued/%d.pem", release), simpki.PEM(ca.Issued[ca.exported:]...), ca.crlOnly},
			{"index.txt", ca.Index(), true},
		} {
			if len(f.data) == 0 && !f.private {
				continue
			}
			path, err := d.Write("pki/"+ca.name+"/"+f.name, f.data)
			if err != nil {
				return nil, err
			}
			if !f.private {
				paths = append(paths, path)
			}
		}
		ca.exported = len(ca.Issued)
	}
	return paths, nil
}
