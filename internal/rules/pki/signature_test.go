package pki

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/subtle"
	"crypto/x509"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"testing"
	"testing/cryptotest"

	"github.com/limelite-pki/limelite/internal/testing/pace"
	"github.com/limelite-pki/limelite/internal/testing/shareddata"
)

func keyInfo(bits []byte, identifier ...[]byte) []byte {
	return seq(seq(identifier...), encode(tagBitString, []byte{0}, bits))
}

func bigInteger(n *big.Int) []byte { return must(asn1.Marshal(n)) }

func envelope(algorithm, message, signature []byte) *signed {
	return &signed{message: message, algorithm: open(algorithm, tagSequence).rest, signature: append([]byte{0}, signature...)}
}

// domain returns the fields of c's parameters, spelled out.
func domain(c elliptic.Curve) [][]byte {
	g := c.Params()
	a, b := coefficients(c)
	return [][]byte{
		integer(1), seq(oid(oidPrimeField), bigInteger(g.P)), seq(octets(a.Bytes()), octets(b.Bytes())),
		octets(uncompressed(c, g.Gx, g.Gy)), bigInteger(g.N), integer(1),
	}
}

func uncompressed(c elliptic.Curve, x, y *big.Int) []byte {
	size := (c.Params().BitSize + 7) / 8
	return slices.Concat([]byte{4}, x.FillBytes(make([]byte, size)), y.FillBytes(make([]byte, size)))
}

func curveParty(c elliptic.Curve, parameters []byte, compress bool, algorithm string, hash crypto.Hash) *party {
	key := must(ecdsa.GenerateKey(c, rand.Reader))
	x, y := key.X, key.Y //nolint:staticcheck // Bytes takes only NIST curves
	point := uncompressed(c, x, y)
	if compress {
		point = elliptic.MarshalCompressed(c, x, y)
	}
	return &party{spki: keyInfo(point, oid(oidECKey), parameters), algorithm: seq(oid(algorithm)), sign: func(message []byte) []byte {
		return must(ecdsa.SignASN1(rand.Reader, key, sum(hash, message)))
	}}
}

func pssIdentifier(hash, mask string, salt int) []byte {
	return seq(oid(oidRSAPSS), seq(encode(constructed, seq(oid(hash))),
		encode(constructed+1, seq(oid(oidMGF1), seq(oid(mask)))), encode(constructed+2, integer(salt))))
}

// encodePSS returns what a PSS signature opens to.
func encodePSS(key *rsa.PrivateKey, hash, mask crypto.Hash, saltSize int, message []byte) []byte {
	bits := key.N.BitLen() - 1
	size := (bits + 7) / 8
	salt := bytes.Repeat([]byte{7}, saltSize)
	h := sum(hash, slices.Concat(make([]byte, 8), sum(hash, message), salt))
	block := slices.Concat(make([]byte, size-len(h)-saltSize-2), []byte{1}, salt)
	subtle.XORBytes(block, block, mgf1(mask, h, len(block)))
	block[0] &= 0xff >> (8*size - bits)
	return slices.Concat(block, h, []byte{0xbc})
}

func signRaw(key *rsa.PrivateKey, encoded []byte) []byte {
	return new(big.Int).Exp(unsigned(encoded), key.D, key.N).FillBytes(make([]byte, key.Size()))
}

// laterSigners returns a maker of keys for each algorithm that rules 2 add.
func laterSigners() map[string]func() *party {
	makers := map[string]func() *party{}
	for id, c := range knownCurves() {
		add := func(form string, parameters []byte, compress bool) {
			makers[c.Params().Name+form] = func() *party { return curveParty(c, parameters, compress, oidECDSAWithSHA384, crypto.SHA384) }
		}
		if strings.HasPrefix(id, arcBrainpool) {
			add("", oid(id), false)
		}
		add(" compressed", oid(id), true)
		add(" explicit", seq(domain(c)...), false)
		add(" explicit compressed without cofactor", seq(domain(c)[:5]...), true)
	}
	for id, hash := range map[string]crypto.Hash{
		oidECDSAWithSHA3x224: crypto.SHA3_224, oidECDSAWithSHA3x256: crypto.SHA3_256,
		oidECDSAWithSHA3x384: crypto.SHA3_384, oidECDSAWithSHA3x512: crypto.SHA3_512,
	} {
		makers["ECDSA "+hash.String()] = func() *party { return curveParty(elliptic.P256(), oid(oidP256), false, id, hash) }
	}
	for id, hash := range map[string]crypto.Hash{
		oidRSAWithSHA3x224: crypto.SHA3_224, oidRSAWithSHA3x256: crypto.SHA3_256,
		oidRSAWithSHA3x384: crypto.SHA3_384, oidRSAWithSHA3x512: crypto.SHA3_512,
		oidRSAWithSHA512t224: crypto.SHA512_224, oidRSAWithSHA512t256: crypto.SHA512_256,
	} {
		makers["RSA "+hash.String()] = func() *party {
			key := must(rsa.GenerateKey(rand.Reader, 1024))
			return &party{spki: must(x509.MarshalPKIXPublicKey(key.Public())), algorithm: seq(oid(id)), sign: func(message []byte) []byte {
				return must(rsa.SignPKCS1v15(nil, key, hash, sum(hash, message)))
			}}
		}
	}
	// At 1025 bits, the encoded message is a byte shorter than the signature.
	for bits, salt := range map[int]int{1024: 32, 1025: 0, 1030: 95} {
		makers[fmt.Sprint("PSS ", bits)] = func() *party {
			key := must(rsa.GenerateKey(rand.Reader, bits))
			return &party{
				spki: must(x509.MarshalPKIXPublicKey(key.Public())), algorithm: pssIdentifier(arcNISTHash+"\x01", oidSHA1, salt),
				sign: func(message []byte) []byte {
					return signRaw(key, encodePSS(key, crypto.SHA256, crypto.SHA1, salt, message))
				},
			}
		}
	}
	for _, id := range []string{oidEd448, oidMLDSA44, oidMLDSA65, oidMLDSA87} {
		scheme := circlScheme([]byte(id))
		makers[scheme.Name()] = func() *party {
			seed := make([]byte, scheme.SeedSize())
			must(rand.Read(seed))
			public, private := scheme.DeriveKey(seed)
			return &party{spki: keyInfo(must(public.MarshalBinary()), oid(id)), algorithm: seq(oid(id)), sign: func(message []byte) []byte {
				return scheme.Sign(private, message, nil)
			}}
		}
	}
	return makers
}

func wantError(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestAlgorithmsOfRules2(t *testing.T) {
	pace.Long(t)
	message := []byte("message")
	for label, newSigner := range laterSigners() {
		t.Run(label, func(t *testing.T) {
			cryptotest.SetGlobalRandom(t, 1)
			p := newSigner()
			signature := p.sign(message)
			s := envelope(p.algorithm, message, signature)
			wantError(t, "rules 2", s.verifyAny(p.spki), nil)
			wantError(t, "rules 1 after rules 2", s.verify(p.spki), errAlgorithm)
			wantError(t, "another key", s.verifyAny(newSigner().spki), errSignature)
			wantError(t, "another type of key", s.verifyAny(newRoot("CA").spki), errSignature)
			wantError(t, "another message", envelope(p.algorithm, []byte("massage"), signature).verifyAny(p.spki), errSignature)
			wantError(t, "another algorithm", envelope(seq(oid(oidEd25519)), message, signature).verifyAny(p.spki), errSignature)
			changed := bytes.Clone(signature)
			changed[len(changed)/2] ^= 1
			for _, bad := range [][]byte{changed, signature[:len(signature)-1], append(bytes.Clone(signature), 0), nil} {
				wantError(t, "another signature", envelope(p.algorithm, message, bad).verifyAny(p.spki), errSignature)
			}
			_, bits := splitKey(p.spki)
			key := open(p.spki, tagSequence)
			identifier := key.read(tagSequence)
			for _, bad := range [][]byte{nil, bits[:1], bits[:len(bits)-1], append(bytes.Clone(bits), 0)} {
				wantError(t, "a key of another length", s.verifyAny(keyInfo(bad, identifier)), errAlgorithm)
			}
			for n := range len(p.spki) {
				wantError(t, "a key cut short", s.verifyAny(p.spki[:n]), errAlgorithm)
			}
		})
	}
}

func TestFieldAlgorithms(t *testing.T) {
	for _, row := range []string{"brainpool", "compressed-point", "explicit-curve", "ed448", "pss-mgf", "sha3", "ml-dsa"} {
		read := func(file string) []byte {
			data := shareddata.Read(t, "field", row, file)
			if block, _ := pem.Decode(data); block != nil {
				return block.Bytes
			}
			return data
		}
		ca := must(ParseCertificate(read("ca.pem")))
		for _, s := range []*signed{&ca.signed, &must(ParseCertificate(read("leaf.pem"))).signed, &must(ParseCRL(read("ca.crl"))).signed} {
			wantError(t, row, s.verifyAny(ca.SPKI), nil)
			wantError(t, row+" under rules 1", s.verify(ca.SPKI), errAlgorithm)
		}
	}
}

func TestHostileCurveKeys(t *testing.T) {
	s := envelope(seq(oid(oidECDSAWithSHA256)), nil, seq(integer(1), integer(1)))
	for id, c := range knownCurves() {
		g := c.Params()
		zero := new(big.Int)
		sound := uncompressed(c, g.Gx, g.Gy)
		half := len(sound) / 2
		noRoot := append([]byte{2}, make([]byte, half)...)
		for x, _ := parsePoint(c, noRoot); x != nil; x, _ = parsePoint(c, noRoot) {
			noRoot[half]++
		}
		for what, point := range map[string][]byte{
			"off the curve":     uncompressed(c, g.Gx, g.Gx),
			"infinity":          {0},
			"zeros":             uncompressed(c, zero, zero),
			"x without a y":     noRoot,
			"x beyond p":        append([]byte{2}, g.P.Bytes()...),
			"of an unused form": append([]byte{5}, sound[1:1+half]...),
		} {
			wantError(t, g.Name+" "+what, s.verifyAny(keyInfo(point, oid(oidECKey), oid(id))), errAlgorithm)
		}
		wantError(t, g.Name, s.verifyAny(keyInfo(sound, oid(oidECKey), seq(domain(c)...))), errSignature)

		a, b := coefficients(c)
		if g.B != nil && (b.Cmp(g.B) != 0 || new(big.Int).Sub(g.P, a).Int64() != 3) {
			t.Errorf("%s has a = %x and b = %x", g.Name, a, b)
		}
		for i, others := range [][][]byte{
			{integer(2)},
			{seq(oid(oidPrimeField), bigInteger(g.N)), seq(oid(oidPrivate), bigInteger(g.P))},
			{seq(octets(b.Bytes()), octets(b.Bytes())), seq(octets(a.Bytes()), octets(a.Bytes()))},
			{octets(uncompressed(c, g.Gx, new(big.Int).Sub(g.P, g.Gy))), octets([]byte{0}), octets(nil)},
			{bigInteger(g.P)},
			{integer(2)},
		} {
			for _, other := range others {
				fields := domain(c)
				fields[i] = other
				wantError(t, fmt.Sprint(g.Name, " with another field ", i), s.verifyAny(keyInfo(sound, oid(oidECKey), seq(fields...))), errAlgorithm)
			}
		}
	}
}

func TestEd448KeysOfSmallOrder(t *testing.T) {
	identity := append([]byte{1}, make([]byte, 56)...)
	s := envelope(seq(oid(oidEd448)), nil, append(bytes.Clone(identity), make([]byte, 57)...))
	for _, point := range [][]byte{identity, make([]byte, 57), bytes.Repeat([]byte{0xff}, 57)} {
		wantError(t, fmt.Sprintf("%x", point), s.verifyAny(keyInfo(point, oid(oidEd448))), errAlgorithm)
	}
}

func TestPSSPadding(t *testing.T) {
	cryptotest.SetGlobalRandom(t, 1)
	key := must(rsa.GenerateKey(rand.Reader, 1024))
	// With one hash for both purposes, crypto/rsa is a twin.
	alg := algorithm{hash: crypto.SHA256, mask: crypto.SHA256, salt: 32}
	if !alg.verifyPSS(&key.PublicKey, nil, must(rsa.SignPSS(rand.Reader, key, alg.hash, sum(alg.hash, nil), &rsa.PSSOptions{SaltLength: 32}))) {
		t.Error("a signature by crypto/rsa is refused")
	}
	encoded := encodePSS(key, alg.hash, alg.mask, alg.salt, nil)
	for i := range encoded {
		encoded[i] ^= 1
		if alg.verifyPSS(&key.PublicKey, nil, signRaw(key, encoded)) {
			t.Errorf("byte %d is not checked", i)
		}
		encoded[i] ^= 1
	}
	if alg.verifyPSS(&rsa.PublicKey{N: key.N, E: 1}, nil, encoded) {
		t.Error("an exponent of 1 is accepted")
	}
	for _, alg.salt = range []int{0, 31, 33, 95, 1 << 22} {
		if alg.verifyPSS(&key.PublicKey, nil, signRaw(key, encoded)) {
			t.Errorf("a salt of 32 bytes passes for one of %d", alg.salt)
		}
	}
	for _, mask := range []string{oidMD5, oidPrivate} {
		s := envelope(pssIdentifier(oidSHA1, mask, 20), nil, encoded)
		wantError(t, "mask "+dotted([]byte(mask)), s.verifyAny(must(x509.MarshalPKIXPublicKey(key.Public()))), errAlgorithm)
	}
}

func TestUnsupportedAlgorithmsAreNamed(t *testing.T) {
	id := func(arcs ...int) []byte { return must(asn1.Marshal(asn1.ObjectIdentifier(arcs))) }
	onCurve := func(parameters []byte) []byte { return keyInfo([]byte{4}, oid(oidECKey), parameters) }
	named := func(err error, want string) {
		t.Helper()
		if !errors.Is(err, errAlgorithm) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	s := envelope(seq(oid(oidECDSAWithSHA256)), nil, nil)
	for want, spki := range map[string][]byte{
		"secp256k1 (1.3.132.0.10)":  onCurve(id(1, 3, 132, 0, 10)),
		"sect283k1, a binary curve": onCurve(id(1, 3, 132, 0, 16)),
		"spelled-out binary curve":  onCurve(seq(integer(1), seq(oid(oidBinaryField)))),
		"brainpoolP320r1":           onCurve(id(1, 3, 36, 3, 3, 2, 8, 1, 1, 9)),
		"SM2":                       onCurve(id(1, 2, 156, 10197, 1, 301)),
		"curve 1.2.3.4":             onCurve(oid(oidPrivate)),
		"GOST":                      keyInfo(nil, id(1, 2, 643, 7, 1, 1, 1, 1)),
		"SLH-DSA":                   keyInfo(nil, id(2, 16, 840, 1, 101, 3, 4, 3, 20)),
		"type 1.2.3.4":              keyInfo(nil, oid(oidPrivate)),
	} {
		wantError(t, want, s.verify(spki), errAlgorithm)
		named(s.verifyAny(spki), want)
	}
	// Rules 1 read these keys, and find that they have signed nothing.
	for want, spki := range map[string][]byte{
		"type DSA": keyInfo(integer(2), id(1, 2, 840, 10040, 4, 1), seq(integer(7), integer(3), integer(2))),
		"X25519":   keyInfo(make([]byte, 32), id(1, 3, 101, 110)),
	} {
		wantError(t, want, s.verify(spki), errSignature)
		named(s.verifyAny(spki), want)
	}
	for want, identifier := range map[string][]byte{
		"signature DSA":     id(2, 16, 840, 1, 101, 3, 4, 3, 2),
		"signature SM2":     id(1, 2, 156, 10197, 1, 501),
		"signature GOST":    id(1, 2, 643, 2, 2, 3),
		"signature SLH-DSA": id(2, 16, 840, 1, 101, 3, 4, 3, 31),
		"signature 1.2.3.4": oid(oidPrivate),
	} {
		named(envelope(seq(identifier), nil, nil).verifyAny(newRoot("CA").spki), want)
	}
}

func TestWordingOfRules1Refusals(t *testing.T) {
	for want, err := range map[string]error{
		"signature 1.3.101.113":              envelope(seq(oid(oidEd448)), nil, nil).verify(nil),
		"signature 2.16.840.1.101.3.4.3.2":   envelope(seq(oid(arcNISTSignature+"\x02")), nil, nil).verify(nil),
		"these RSA-PSS parameters":           envelope(pssIdentifier(arcNISTHash+"\x01", oidSHA1, 20), nil, nil).verify(nil),
		"this key of type 1.2.840.10045.2.1": envelope(seq(oid(oidECDSAWithSHA256)), nil, nil).verify(keyInfo(nil, oid(oidECKey))),
	} {
		if fmt.Sprint(err) != "unsupported algorithm: "+want {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// FuzzVerify checks that rules 2 accept all that rules 1 do, and leave them as
// they were.
func FuzzVerify(f *testing.F) {
	signers := laterSigners()
	signers["Ed25519"] = func() *party { return newRoot("CA") }
	for _, newSigner := range signers {
		p := newSigner()
		f.Add(p.spki, p.algorithm, p.sign(nil))
	}
	f.Fuzz(func(t *testing.T, spki, algorithm, signature []byte) {
		first := envelope(algorithm, nil, signature).verify(spki)
		s := envelope(algorithm, nil, signature)
		second := s.verifyAny(spki)
		if again := s.verify(spki); first == nil && second != nil || fmt.Sprint(first) != fmt.Sprint(again) {
			t.Errorf("rules 1 say %v, rules 2 %v, and rules 1 then %v", first, second, again)
		}
		for _, err := range []error{first, second} {
			if err != nil {
				checkInert(t, err.Error())
			}
		}
	})
}
