package cosign_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// twoNames returns a world whose CA has a second name, and a certificate under each
// name with one serial. The first is revoked, and publish takes the CRLs along.
func twoNames(t *testing.T) (w *st.World, a, b *simpki.Certificate, publish func(...*simpki.Certificate)) {
	e := enrol(st.New(t), cosign.CA{})
	other := e.CA.Renamed("Other", e.Now())
	a, b = e.Issue(1, 0)[0], other.Issue(e.Now(), 90*day)
	if a.Serial != b.Serial {
		t.Fatal("the serials must collide")
	}
	a.Revoke(e.Now(), simpki.KeyCompromise)
	e.keep("certificates", simpki.PEM(a, b))
	return e.World, a, b, func(supplied ...*simpki.Certificate) {
		t.Helper()
		e.Advance(time.Hour)
		crls := [][]byte{e.CA.CRL(e.Now(), week), other.CRL(e.Now(), week)}
		for i, crl := range crls {
			e.keep(fmt.Sprint(i), crl)
		}
		e.Publish(e.Files(append(crls, simpki.PEM(append(supplied, e.CA.Self, other.Self)...))...)...)
	}
}

func TestCASignsASerialRevokedLaterUnderAnotherName(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w, a, b, publish := twoNames(t)
	w.Configure(`channels = ["all", "priority"]`)
	publish(a)
	b.Revoke(w.Now(), simpki.Superseded)
	publish()
}

// Under CT a revoked certificate that was never supplied is not covered.
func TestCASignsAMoveToCTThoughAnotherNameHasTheSerial(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w, a, b, publish := twoNames(t)
	publish(b)
	log := cttest.New(t, "Log", w.Now)
	cttest.Issue(w.CA, w.Now(), 90*day, simpki.Profile{}, log)
	w.Configure("[ct]", fmt.Sprintf("log_list = %q", st.NewWeb(t).Put("logs", cttest.List(log.Describe(formats.StaticCT)))))
	publish()
	w.Expect(w.Sync(), "not-covered", a)
}

// Rules 1 let a stale response go after seven days, if its certificate is not known.
func TestCASignsTheEndOfAResponsesGrace(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := enrol(st.NewUnder(t, 1), cosign.CA{})
	crl := w.CA.CRL(w.Now(), 30*day)
	w.keep("crl", crl)
	c := w.CA.Issue(w.Now(), 3*day)
	c.Revoke(w.Now(), simpki.KeyCompromise)
	w.Publish(w.Files(w.CA.Self.DER, crl, c.OCSP(w.Now(), time.Hour))...)
	for _, wait := range []time.Duration{day, 8 * day} {
		w.Advance(wait)
		w.Publish()
	}
}

// The shard of the one file has the very bytes of the shard from CT.
func TestDeltaHasARevokedCertificateThatCTHadShown(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := enrol(st.New(t), cosign.CA{})
	log := cttest.New(t, "Log", w.Now)
	c := cttest.Issue(w.CA, w.Now(), 90*day, simpki.Profile{}, log)
	c.Revoke(w.Now(), simpki.KeyCompromise)
	w.Configure("[ct]", fmt.Sprintf("log_list = %q", st.NewWeb(t).Put("logs", cttest.List(log.Describe(formats.RFC6962)))))
	w.keep("certificate", c.DER)
	w.Advance(time.Second)
	w.Publish(w.Files(w.CA.Self.DER, w.CA.CRL(w.Now(), week))...)
	w.Expect(w.Sync(), "not-covered", c)
	w.Publish(w.Files(c.DER)...)
	w.Expect(w.Sync(), "revoked", c)
}
