package pki

import (
	"fmt"
	"strings"
)

// algorithmName names a curve, a type of key or a signature algorithm that is
// not verified, as in "secp256k1 (1.3.132.0.10)", or else by its OID alone.
func algorithmName(id []byte) string {
	text := dotted(id)
	name := numberedName(id)
	for arc := text; name == "" && strings.Contains(arc, "."); arc = arc[:strings.LastIndexByte(arc, '.')] {
		name = arcName(arc)
	}
	if name == "" {
		return text
	}
	return fmt.Sprintf("%s (%s)", name, text)
}

// numberedName knows the arcs whose families take runs of numbers.
func numberedName(id []byte) string {
	if len(id) == 0 {
		return ""
	}
	n := int(id[len(id)-1])
	switch string(id[:len(id)-1]) {
	case arcBrainpool:
		if 1 <= n && n <= 14 {
			size := [...]int{160, 192, 224, 256, 320, 384, 512}[(n-1)/2]
			return fmt.Sprintf("brainpoolP%d%c1", size, "tr"[n%2])
		}
	case arcNISTSignature:
		switch {
		case 1 <= n && n <= 8:
			return "DSA"
		case 20 <= n && n <= 31:
			return "SLH-DSA"
		case 32 <= n && n <= 34:
			return "HashML-DSA"
		case 35 <= n && n <= 46:
			return "HashSLH-DSA"
		}
	case arcSECCurve:
		if name := map[int]string{
			6: "secp112r1", 7: "secp112r2", 28: "secp128r1", 29: "secp128r2", 8: "secp160r1", 30: "secp160r2",
			9: "secp160k1", 31: "secp192k1", 32: "secp224k1", 10: "secp256k1",
		}[n]; name != "" {
			return name
		}
		if name := map[int]string{
			4: "113r1", 5: "113r2", 22: "131r1", 23: "131r2", 1: "163k1", 2: "163r1", 15: "163r2", 24: "193r1", 25: "193r2",
			26: "233k1", 27: "233r1", 3: "239k1", 16: "283k1", 17: "283r1", 36: "409k1", 37: "409r1", 38: "571k1", 39: "571r1",
		}[n]; name != "" {
			return "sect" + name + ", a binary curve"
		}
	}
	return ""
}

// arcName names an OID and all below it.
func arcName(arc string) string {
	switch arc {
	case "1.2.840.10040.4", "1.3.14.3.2.12", "1.3.14.3.2.27":
		return "DSA"
	case "1.2.840.10045.3.0":
		return "of X9.62, a binary curve"
	case "1.2.840.10045.3.1.1":
		return "P-192"
	case "1.2.250.1.223.101.256.1":
		return "FRP256v1"
	case "1.2.156.10197.1.301", "1.2.156.10197.1.501":
		return "SM2"
	case "1.2.643.2.2", "1.2.643.7.1":
		return "GOST"
	case "1.2.804.2.1.1.1.1.3":
		return "DSTU 4145"
	case "0.4.0.127.0.7.1.1.4.1":
		return "plain ECDSA"
	case "1.3.36.3.3.1.2":
		return "RSA with RIPEMD-160"
	case "1.3.6.1.5.5.7.6.30", "1.3.6.1.5.5.7.6.31":
		return "RSA-PSS with SHAKE"
	case "1.3.6.1.5.5.7.6.32", "1.3.6.1.5.5.7.6.33":
		return "ECDSA with SHAKE"
	case "1.3.6.1.5.5.7.6.34", "1.3.6.1.5.5.7.6.35":
		return "XMSS"
	case "1.2.840.113549.1.9.16.3.17":
		return "HSS/LMS"
	case "1.3.101.110":
		return "X25519"
	case "1.3.101.111":
		return "X448"
	case "1.3.101.112":
		return "Ed25519"
	case "2.16.840.1.101.3.4.4":
		return "ML-KEM"
	}
	return ""
}
