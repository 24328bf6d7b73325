package pki

import "testing"

// A verdict's gaps go into a table that auditors rebuild byte for byte, so these
// sentences are part of the rules. Only a new version of the rules may reword one.
func TestWordingOfGaps(t *testing.T) {
	ca := newRoot("CA")
	a, b := ca.leaf(), ca.leaf()
	brief := ca.draft(newParty("CA", "signer"), usage(usageCRLSign))
	brief.to = hours(-1)
	lapsed := ca.issue(brief)
	crls := func(c ...*CRL) Dossier { return Dossier{CRLs: c} }
	defect := func(parts ...[]byte) Dossier { return crls(ca.crl(since(1), parts...)) }
	for _, c := range []struct {
		Dossier
		want string
	}{
		{crls(), `no-crl: there is no valid CRL for "CA"`},
		{crls(ca.crl(stale(5))), `stale-crl: the CRL of "CA" dated 2025-05-31T19:00:00Z went stale at 2025-05-31T19:30:00Z`},
		{crls(ca.crl(stale(5), shard("http://ca.example/1"))), `stale-crl: the CRL of "CA" for http://ca.example/1 dated 2025-05-31T19:00:00Z went stale at 2025-05-31T19:30:00Z`},
		{crls(ca.crl(stale(5), issuingPoint(fullName(dirName(name("Part")))))), `stale-crl: the CRL of "CA" for "Part" dated 2025-05-31T19:00:00Z went stale at 2025-05-31T19:30:00Z`},
		{crls(ca.crl(stale(5), shard("http://ca.example/\\\x1b"))), `stale-crl: the CRL of "CA" for http://ca.example/\\\u{1b} dated 2025-05-31T19:00:00Z went stale at 2025-05-31T19:30:00Z`},
		{Dossier{Signers: []*Certificate{lapsed.cert}, CRLs: []*CRL{lapsed.crl(since(5))}}, `stale-crl: the CRL of "CA" dated 2025-05-31T19:00:00Z has a signer whose authority has ended`},
		{defect(number(2), deltaOf(1)), `delta-without-base: the delta CRL of "CA" dated 2025-05-31T23:00:00Z fits no complete CRL`},
		{defect(issuingPoint(bitString(primitive+3, 1<<1))), `reasons-missing: no fresh CRL for "CA" speaks of cACompromise, affiliationChanged, superseded, cessationOfOperation, certificateHold, privilegeWithdrawn, aACompromise`},
		{defect(issuingPoint(bitString(primitive+3, 1<<2))), `reasons-missing: no fresh CRL for "CA" speaks of keyCompromise, affiliationChanged, superseded, cessationOfOperation, certificateHold, privilegeWithdrawn, aACompromise`},
		{defect(obscure()), `unusable-crl: the CRL of "CA" dated 2025-05-31T23:00:00Z has the unknown critical extension 1.2.3.4`},
		{defect(number(1), number(2)), `unusable-crl: the CRL of "CA" dated 2025-05-31T23:00:00Z has the malformed or repeated extension 2.5.29.20`},
		{defect(seq(oid(oidPrivate))), `unusable-crl: the CRL of "CA" dated 2025-05-31T23:00:00Z has malformed extensions`},
		{defect(seq(integer(1))), `unusable-crl: the CRL of "CA" dated 2025-05-31T23:00:00Z has a malformed entry, number 1`},
		{defect(listed(a.Serial, 1, obscure())), `unusable-crl: the CRL of "CA" dated 2025-05-31T23:00:00Z has an entry with the unknown critical extension 1.2.3.4`},
		{defect(listed(a.Serial, 1, entryFor(name("Other")))), `unusable-crl: the CRL of "CA" dated 2025-05-31T23:00:00Z has an entry for another issuer, though it is not an indirect CRL`},
		{Dossier{Responses: []*Response{ca.says(a, isGood(), stale(5)), ca.says(b, isGood(), stale(5))}}, `stale-ocsp: the newest OCSP response is stale for serial 02 and 1 more`},
		{Dossier{Responses: []*Response{ca.says(a, isUnknown(), since(1))}}, `ocsp-unknown: the newest OCSP response gives no usable status for serial 02`},
	} {
		c.Issuer, c.Certificates = ca.key(), []*Certificate{ca.cert}
		gaps := Judge(under, epoch, []Dossier{c.Dossier})[0].Gaps
		if len(gaps) == 0 {
			t.Errorf("no gap, want %s", c.want)
		} else if last := gaps[len(gaps)-1]; string(last.Code)+": "+last.Detail != c.want {
			t.Errorf("got %s: %s\nwant %s", last.Code, last.Detail, c.want)
		}
	}
}
