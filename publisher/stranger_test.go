package publisher_test

import (
	"bytes"
	"encoding/asn1"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// attach adds certificates to the unsigned list of a response.
func attach(t *testing.T, der []byte, certs ...[]byte) []byte {
	var outer struct {
		Status asn1.Enumerated
		Bytes  struct {
			Type asn1.ObjectIdentifier
			Body []byte
		} `asn1:"explicit,tag:0"`
	}
	var basic struct {
		Data, Algorithm, Signature asn1.RawValue
		Certs                      []asn1.RawValue `asn1:"explicit,tag:0,optional"`
	}
	st.Must(asn1.Unmarshal(der, &outer))(t)
	st.Must(asn1.Unmarshal(outer.Bytes.Body, &basic))(t)
	for _, c := range certs {
		basic.Certs = append(basic.Certs, asn1.RawValue{FullBytes: c})
	}
	outer.Bytes.Body = st.Must(asn1.Marshal(basic))(t)
	return st.Must(asn1.Marshal(outer))(t)
}

func TestAStuffedResponseGetsNoReceipt(t *testing.T) {
	t.Parallel()
	d := newDesk(t, 2)
	d.revoke(0, simpki.KeyCompromise)
	response, certs := d.certs[0].OCSP(d.Now(), simpki.Day), slices.Repeat([][]byte{d.CA.Self.DER}, 5)
	forged := bytes.Clone(response)
	forged[len(forged)-1] ^= 1
	padding := st.Must(asn1.Marshal([][]byte{make([]byte, 64<<10)}))(t)
	for _, der := range [][]byte{response, forged} {
		d.refuses(attach(t, der, certs...), http.StatusUnprocessableEntity, "more than 4 certificates")
		d.refuses(attach(t, der, padding), http.StatusRequestEntityTooLarge, "at most 64 KiB")
	}
	d.submit(attach(t, response, certs[:4]...))
}

func TestASerialThatWasNeverIssuedGetsNoReceipt(t *testing.T) {
	t.Parallel()
	d := newDesk(t, 2)
	d.certs[0].Revoke(time.Unix(0, 0), simpki.Hold)
	d.refuses(d.certs[0].OCSP(d.Now(), simpki.Day), http.StatusUnprocessableEntity, "never issued")
}

func TestOnlyTheOperatorSettlesCoverage(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for _, then := range []string{"a certificate", "the same CRL"} {
		w := st.New(t)
		w.Configure(`schedule = "6h"`, `formats = ["cascade"]`)
		d := deskOf(w)
		d.certs = w.Issue(3, time.Hour)
		w.Publish(w.Files(w.CA.Self.DER)...)
		crl := d.revoke(2, simpki.KeyCompromise)
		d.submit(crl)
		d.submit(attach(t, w.CA.Responder(w.Now()).Respond(d.certs[2], w.Now(), simpki.Day), d.certs[1].DER))
		for range 5 { // until the response has come and gone
			w.Publish()
			w.Advance(simpki.Day)
		}
		given, want := crl, true
		if then == "a certificate" {
			given, want = d.certs[0].DER, false
		}
		w.Publish(w.Files(given)...)
		db := w.Sync()
		w.Expect(db, "good", d.certs[0])
		if got := w.Answer(db, d.certs[1]); (got == "good") != want {
			t.Errorf("after %s, a certificate that was never supplied reads %s", then, got)
		}
		d.expectKept()
	}
}

func TestASubmittedCRLStartsASeriesOnlyForARevocation(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for _, kind := range []string{"delta", "partition"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			const url = "http://crl.test/1"
			w := st.New(t)
			w.Configure(`schedule = "6h"`, `formats = ["cascade"]`, `coverage = "crl"`)
			d := deskOf(w)
			for range 4 {
				d.certs = append(d.certs, w.CA.Precertificate(w.Now(), 90*simpki.Day, simpki.Profile{CRLURL: url}).Issue())
			}
			base := d.revoke(0, simpki.Superseded)
			w.Publish(w.Files(w.CA.Self.DER, base)...)
			submit := func() {
				w.Advance(time.Minute)
				if kind == "delta" {
					d.submit(w.CA.Delta(base, d.certs, w.Now(), time.Hour))
				} else {
					d.submit(w.CA.Shard(url, d.certs, w.Now(), time.Hour))
				}
			}
			warnsOnceStale := func() bool {
				w.Advance(2 * time.Hour)
				warnings := st.Must(w.Release(t.Context(), publisher.Request{}))(t).Warnings
				return strings.Contains(strings.Join(warnings, "\n"), "the submitted CRL")
			}
			submit()
			w.Publish()
			if warnsOnceStale() {
				t.Error("a CRL with no new revocation was taken")
			}
			w.Expect(w.Sync(), "good", d.certs[1:]...)

			d.revoke(1, simpki.KeyCompromise)
			d.revoke(2, simpki.Hold)
			submit()
			d.certs[2].Restore()
			submit()
			w.Publish()
			w.Expect(w.Sync(), "revoked", d.certs[:2]...)
			w.Expect(w.Sync(), "good", d.certs[2:]...)
			if !warnsOnceStale() {
				t.Error("no warning names the stale CRL")
			}
			w.Expect(w.Sync(), "revoked", d.certs[:2]...)
			d.expectKept()
		})
	}
}
