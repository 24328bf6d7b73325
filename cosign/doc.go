// Package cosign signs releases.
//
// A [Cosigner] follows a log, runs a [Check] on its latest release, records the
// release on disk, signs it, and posts the signature. It only makes requests,
// so it needs no inbound port:
//
//	ca := cosign.CA{Issuers: issuers, Anchors: policy.Anchors, Paths: []string{"pki"}}
//	cosigner, err := cosign.New(cosign.Config{
//		Policy: policy, Signer: key.Releases, Check: ca.Check, StateDir: dir, Source: url,
//	})
//	...
//	cosigner.Run(ctx, time.Minute, nil)
//
// [CA] has the check of a certificate authority, and package auditor that of an
// auditor. A check of your own can wrap either. The key comes from package keyfile,
// or is a [bls.Signer] of your own, and the publisher must have enrolled it.
//
// A cosigner signs only a release that it has read from the log, and never two
// releases of one number. Its state folder holds it to that, through crashes
// and beside other processes. If the state is lost, it signs only numbers above
// those that the witnesses have seen, or stops with [ErrLostState].
package cosign
