package publisher_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules/promise"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// A desk is a world with one release of three certificates, whose publisher gives receipts.
type desk struct {
	*st.World
	service  *publisher.Service
	certs    []*simpki.Certificate
	first    []string // the files of that release
	receipts [][]byte
}

func newDesk(t *testing.T, rules uint64, config ...string) *desk {
	w := st.NewUnder(t, rules)
	w.Configure(append(config, `schedule = "6h"`, `formats = ["cascade"]`)...)
	d := deskOf(w)
	d.certs = w.Issue(3, time.Hour)
	d.first = w.Everything()
	w.Publish(d.first...)
	w.Advance(time.Minute)
	return d
}

func deskOf(w *st.World) *desk {
	return &desk{World: w, service: publisher.NewService(string(w.Data), publisher.Options{Signer: w.Signer, Now: w.Now})}
}

func (d *desk) post(ctx context.Context, body io.Reader) *httptest.ResponseRecorder {
	reply := httptest.NewRecorder()
	d.service.ServeHTTP(reply, httptest.NewRequestWithContext(ctx, http.MethodPost, "/submit", body))
	return reply
}

func (d *desk) submit(der []byte) *promise.Receipt {
	d.T.Helper()
	reply := d.post(d.T.Context(), bytes.NewReader(der))
	if reply.Code != http.StatusOK {
		d.T.Fatalf("status %d: %s", reply.Code, reply.Body)
	}
	file := promise.File(reply.Body.Bytes(), st.Must(promise.ParseInput(der))(d.T))
	d.receipts = append(d.receipts, file)
	return st.Must(promise.Open(d.policy(), file))(d.T)
}

func (d *desk) refuses(der []byte, status int, why string) {
	d.T.Helper()
	before := d.entries()
	if reply := d.post(d.T.Context(), bytes.NewReader(der)); reply.Code != status || !strings.Contains(reply.Body.String(), why) {
		d.T.Errorf("got status %d and %q, want %d and %q", reply.Code, reply.Body, status, why)
	}
	if d.entries() != before {
		d.T.Errorf("an input that was refused with %q is in the log", why)
	}
}

func (d *desk) policy() *formats.Policy { return st.Must(formats.ParsePolicy(d.Policy()))(d.T) }
func (d *desk) entries() int64          { return st.Must(d.Head(d.T.Context()))(d.T).Checkpoint.N }

// revoke returns a CRL with one more revocation.
func (d *desk) revoke(i, reason int) []byte {
	d.Advance(time.Minute)
	d.certs[i].Revoke(d.Now(), reason)
	return d.CA.CRL(d.Now(), 30*simpki.Day)
}

func (d *desk) expectKept() {
	d.T.Helper()
	opts := auditor.Options{Policy: d.policy(), Sources: []string{d.Data.Public()}, Now: d.Now, Receipts: d.receipts}
	if r := st.Must(auditor.Audit(d.T.Context(), opts))(d.T); len(r.Findings) > 0 || strings.Contains(st.Codes(r.Inconclusive), "unavailable") {
		d.T.Fatalf("the audit has %v and %v", r.Findings, r.Inconclusive)
	}
}

func TestReceiptsAreKept(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	stories := map[string]func(*desk){
		"for a response": func(d *desk) {
			d.revoke(0, simpki.KeyCompromise)
			d.submit(d.certs[0].OCSP(d.Now(), simpki.Day))
			d.expectKept() // it is not yet due
			d.Publish()
		},
		"when an earlier release is sealed later": func(d *desk) {
			crl := d.revoke(0, simpki.KeyCompromise)
			st.Check(d.T, tryRelease(d.World, false))
			if r := d.submit(crl); !r.Time.After(d.Now()) {
				d.T.Fatalf("the receipt of %s binds a release that was logged before it", r.Time)
			}
			d.Advance(time.Hour)
			d.Publish()
		},
		"after a release that is dated before the input": func(d *desk) {
			past := d.Now()
			d.Advance(simpki.Day)
			d.submit(d.revoke(0, simpki.KeyCompromise))
			d.Request(publisher.Request{At: past})
			d.Publish()
		},
		"after an unsealed release from a wrong clock": func(d *desk) {
			d.submit(d.revoke(0, simpki.KeyCompromise))
			p := st.Must(d.Publisher(d.T.Context()))(d.T)
			_, err := p.Propose(d.T.Context(), publisher.Request{At: d.Now().Add(60 * simpki.Day), Force: true})
			st.Check(d.T, errors.Join(err, p.Close()))
			d.refuses(d.certs[0].OCSP(d.Now(), simpki.Day), http.StatusServiceUnavailable, "ahead of the server's clock")
			d.Publish()
		},
		"when the issuer leaves, and returns with an old CRL": func(d *desk) {
			other := simpki.NewCA("Other CA", nil, d.Now())
			d.submit(d.revoke(0, simpki.Hold))
			d.Request(publisher.Request{Paths: d.Files(other.Self.DER), Remove: []formats.Issuer{d.CA.Issuer}})
			d.Publish()
			d.Publish(d.first...)
		},
		"for a certificate that comes after its serial has left the CRL": func(d *desk) {
			d.certs[0] = d.Issue(1, 0)[0]
			d.submit(d.revoke(0, simpki.KeyCompromise))
			d.certs[0].Restore()
			for range 3 {
				d.Advance(8 * simpki.Day)
				d.submit(d.CA.CRL(d.Now(), 30*simpki.Day))
				d.Publish()
			}
			d.Publish(d.Files(d.certs[0].DER)...)
		},
	}
	for name, story := range stories {
		for _, rules := range []uint64{1, 2} {
			// Only what a release keeps differs by its rules.
			if rules == 1 && !strings.Contains(name, "CRL") {
				continue
			}
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				d := newDesk(t, rules)
				story(d)
				db := d.Sync()
				d.Expect(db, "revoked", d.certs[0])
				d.Expect(db, "good", d.certs[1])
				d.expectKept()
			})
		}
	}
}

func TestAReceiptOutlastsTheLifetime(t *testing.T) {
	t.Parallel()
	d := newDesk(t, 2, `coverage = "crl"`)
	setIssuer(d.World, `lifetime = "7d"`)
	d.submit(d.revoke(0, simpki.KeyCompromise))
	d.Publish()
	d.certs[0].Restore()
	for range 3 {
		d.Advance(8 * simpki.Day)
		d.Publish(d.Files(d.CA.CRL(d.Now(), 30*simpki.Day))...)
	}
	d.expectKept()
}

func TestAReceiptLetsAHoldBeLifted(t *testing.T) {
	t.Parallel()
	for _, rules := range []uint64{1, 2} {
		d := newDesk(t, rules)
		d.submit(d.revoke(0, simpki.Hold))
		d.revoke(1, simpki.Hold)
		d.submit(d.certs[1].OCSP(d.Now(), simpki.Day))
		d.Publish()
		d.Expect(d.Sync(), "revoked", d.certs[:2]...)
		d.certs[0].Restore()
		d.certs[1].Restore()
		d.Advance(time.Hour)
		d.Publish(d.Everything()...)
		d.Publish()
		d.Expect(d.Sync(), "good", d.certs...)
		d.expectKept()
	}
}

func TestTheDocketEmpties(t *testing.T) {
	t.Parallel()
	d := newDesk(t, 2)
	expect := func(want int) {
		t.Helper()
		d.Publish()
		d.Publish()
		if got := st.Must(publisher.DocketSize(t.Context(), string(d.Data)))(t); got != want {
			t.Fatalf("the docket has %d inputs, want %d", got, want)
		}
	}
	d.submit(d.revoke(0, simpki.Superseded))
	crl := d.revoke(1, simpki.Superseded)
	d.submit(crl)
	before := d.entries()
	if d.submit(crl); d.entries() != before {
		t.Error("a repeated input was logged again")
	}
	expect(1)
	d.Advance(29 * simpki.Day)
	expect(1)
	d.Advance(2 * simpki.Day)
	expect(0)
}

func TestWhatGetsNoReceipt(t *testing.T) {
	t.Parallel()
	d := newDesk(t, 2)
	const unusable = http.StatusUnprocessableEntity
	crl := d.revoke(0, simpki.KeyCompromise)
	d.refuses(d.certs[0].DER, http.StatusBadRequest, "not one CRL")
	d.refuses(append(bytes.Clone(crl), 0), http.StatusBadRequest, "not one CRL")
	d.refuses(make([]byte, promise.MaxInput+1), http.StatusRequestEntityTooLarge, "at most")
	d.refuses(simpki.NewCA("Other CA", nil, d.Now()).CRL(d.Now(), simpki.Day), unusable, "not of an issuer")
	d.refuses(simpki.NewCA(d.CA.Name, nil, d.Now()).CRL(d.Now(), simpki.Day), unusable, "CRL")
	forged := bytes.Clone(crl)
	forged[len(forged)-1] ^= 1
	d.refuses(forged, unusable, "signature")
	d.refuses(d.CA.CRL(d.Now().Add(-2*simpki.Day), simpki.Day), unusable, "past its nextUpdate")
	d.refuses(d.CA.CRL(d.Now().Add(simpki.Day), simpki.Day), unusable, "future")
	d.refuses(d.certs[1].OCSP(d.Now(), simpki.Day), unusable, "revokes nothing")

	keyless := &desk{World: d.World, service: publisher.NewService(string(d.Data), publisher.Options{Now: d.Now})}
	keyless.refuses(crl, http.StatusNotImplemented, "cannot publish")
	deskOf(st.New(t)).refuses(crl, http.StatusNotImplemented, "with a schedule")

	p := st.Must(d.Publisher(t.Context()))(t)
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	if reply := d.post(gone, bytes.NewReader(crl)); reply.Code != http.StatusServiceUnavailable || reply.Header().Get("Retry-After") == "" {
		t.Errorf("while another publisher has the folder, the status is %d: %s", reply.Code, reply.Body)
	}
	st.Check(t, p.Close())
	d.submit(crl)
}

func TestTheDocketIsBounded(t *testing.T) {
	t.Parallel()
	d := newDesk(t, 2)
	d.revoke(0, simpki.KeyCompromise)
	response := func() []byte {
		d.Advance(time.Second)
		return d.certs[0].OCSP(d.Now(), simpki.Day)
	}
	fill := func(n int) {
		var leaves [][]byte
		for range n {
			der := response()
			path := public.Folder(d.Data.Public()).Where(public.BlobPath(formats.Sum(der)))
			st.Check(t, errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, der, 0o644)))
			leaves = append(leaves, formats.Leaf{Kind: "submitted", Ref: formats.RefOf(der)}.Marshal())
		}
		st.Check(t, d.AppendEntries(t.Context(), leaves...))
	}
	fill(publisher.MaxDocket)
	d.refuses(response(), http.StatusTooManyRequests, "no new revocation")
	d.submit(d.CA.CRL(d.Now(), simpki.Day))
	d.revoke(1, simpki.KeyCompromise)
	d.submit(d.certs[1].OCSP(d.Now(), simpki.Day))

	fill(publisher.MaxResponses - publisher.MaxDocket - 1)
	crl := d.revoke(2, simpki.KeyCompromise)
	d.refuses(d.certs[2].OCSP(d.Now(), simpki.Day), http.StatusTooManyRequests, "submit its CRL")
	d.submit(crl)
}

func TestNoReceiptBeforeTheInputIsLogged(t *testing.T) {
	t.Parallel()
	d := newDesk(t, 2)
	for failAt := 0; ; failAt++ {
		crl, steps := d.revoke(0, simpki.KeyCompromise), 0
		ctx := durable.WithHook(t.Context(), func(_ string, effect func() error) error {
			if steps++; steps > failAt {
				return errors.New("the disk is full")
			}
			return effect()
		})
		if d.post(ctx, bytes.NewReader(crl)).Code == http.StatusOK {
			if failAt < 2 {
				t.Fatalf("a receipt was given after %d steps", failAt)
			}
			break
		}
	}
	d.Publish()
	d.Expect(d.Sync(), "revoked", d.certs[0])
}

func TestALostSubmission(t *testing.T) {
	t.Parallel()
	d := newDesk(t, 2)
	crl := d.revoke(0, simpki.KeyCompromise)
	d.submit(crl)
	st.Check(t, os.Remove(public.Folder(d.Data.Public()).Where(public.BlobPath(formats.Sum(crl)))))
	st.WantError(t, tryRelease(d.World, true), "a submitted input is lost")
	d.Request(publisher.Request{Force: true})
	d.Publish()
}

func TestOnlyANewRevocationStartsARelease(t *testing.T) {
	t.Parallel()
	d := newDesk(t, 2, `window = "0s"`)
	step := publisher.Stepper(string(d.Data), publisher.Options{Signer: d.Signer, Now: d.Now})
	expect := func(release uint64) {
		t.Helper()
		d.Advance(time.Minute)
		st.Must(step(t.Context()))(t)
		if got := d.Sync().Info().Release; got != release {
			t.Fatalf("the log is at release %d, want %d", got, release)
		}
	}
	d.submit(d.CA.CRL(d.Now(), simpki.Day))
	expect(1)
	d.submit(d.revoke(0, simpki.Superseded))
	expect(2)
	d.submit(d.certs[0].OCSP(d.Now(), simpki.Day))
	expect(2)
}

// The scheduler holds the folder while it waits for the CA, which may be the one that submits.
func TestAReceiptWhileAReleaseWaits(t *testing.T) {
	t.Parallel()
	d := newDesk(t, 2, `window = "1h"`)
	ca := d.OwnCA()
	ctx, stop := context.WithCancel(t.Context())
	sealed := make(chan *publisher.Sealed, 2)
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	running.Go(func() { d.service.Run(ctx, func(_ *publisher.Report, s *publisher.Sealed) { sealed <- s }) })
	await := func(release uint64) {
		for st.Must(d.Head(ctx))(t).Last.Number < release {
			st.Check(t, durable.Sleep(ctx, 10*time.Millisecond))
		}
	}
	sign := func() {
		st.Check(t, ca.Poll(ctx))
		if s := <-sealed; s == nil {
			t.Fatal("the release was not sealed")
		}
	}
	d.submit(d.revoke(0, simpki.Superseded))
	d.Record()
	await(2)
	d.submit(d.revoke(1, simpki.Superseded))
	sign()
	d.Record()
	await(3)
	sign()
	d.Expect(d.Sync(), "revoked", d.certs[:2]...)
	d.expectKept()
}

func TestAServerThatFailsToPublishGivesNoReceipt(t *testing.T) {
	t.Parallel()
	d := newDesk(t, 2)
	d.Configure(`inputs = ["missing"]`)
	d.Advance(7 * time.Hour)
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	running.Go(func() { d.service.Run(ctx, nil) })
	for crl := d.CA.CRL(d.Now(), simpki.Day); !strings.Contains(d.post(ctx, bytes.NewReader(crl)).Body.String(), "its last try failed"); {
		st.Check(t, durable.Sleep(ctx, 10*time.Millisecond))
	}
	d.refuses(d.revoke(0, simpki.Superseded), http.StatusServiceUnavailable, "cannot publish")
}

func TestAStandbyKeepsThePrimarysReceipt(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	p := newPair(t, func(*st.World) {})
	primary, standby := deskOf(p.World), p.stepper(p.second, grace)
	primary.certs = p.Issue(2, time.Hour)
	p.advance(time.Minute)
	primary.submit(primary.revoke(0, simpki.KeyCompromise))
	p.advance(time.Minute)
	standby(1)
	p.advance(grace)
	standby(2)
	p.second.Expect(p.second.Sync(), "revoked", primary.certs[0])
}

func TestADraftGivesWayToAnotherPublishersReceipt(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	p := newPair(t, func(*st.World) {})
	primary := deskOf(p.World)
	primary.certs = p.Issue(1, time.Hour)
	crl := primary.revoke(0, simpki.KeyCompromise)
	p.advance(time.Minute)
	// A draft asks the time once it has read the log.
	now := func() time.Time {
		if primary.receipts == nil {
			primary.submit(crl)
		}
		return p.Now()
	}
	second := st.Must(publisher.Open(t.Context(), string(p.second.Data), publisher.Options{Signer: p.Signer, Now: now}))(t)
	_, err := second.Propose(t.Context(), publisher.Request{})
	st.Check(t, second.Close())
	if !errors.Is(err, publisher.ErrConflict) {
		t.Fatalf("a draft from before the receipt gave the error %v", err)
	}
}
