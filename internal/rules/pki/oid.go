package pki

// Object identifiers, as their content octets, so that a switch can compare
// them without decoding.
const (
	arcExtension             = "\x55\x1d" // 2.5.29
	oidSubjectKeyID          = arcExtension + "\x0e"
	oidKeyUsage              = arcExtension + "\x0f"
	oidIssuerAltName         = arcExtension + "\x12"
	oidBasicConstraints      = arcExtension + "\x13"
	oidCRLNumber             = arcExtension + "\x14"
	oidReasonCode            = arcExtension + "\x15"
	oidHoldInstruction       = arcExtension + "\x17"
	oidInvalidityDate        = arcExtension + "\x18"
	oidDeltaCRLIndicator     = arcExtension + "\x1b"
	oidIssuingPoint          = arcExtension + "\x1c"
	oidCertificateIssuer     = arcExtension + "\x1d"
	oidNameConstraints       = arcExtension + "\x1e"
	oidCRLDistributionPoints = arcExtension + "\x1f"
	oidAuthorityKeyID        = arcExtension + "\x23"
	oidExtendedKeyUsage      = arcExtension + "\x25"
	oidFreshestCRL           = arcExtension + "\x2e"
	oidExpiredCertsOnCRL     = arcExtension + "\x3c"

	arcPKIX               = "\x2b\x06\x01\x05\x05\x07" // 1.3.6.1.5.5.7
	oidAuthorityInfo      = arcPKIX + "\x01\x01"
	oidOCSPSigning        = arcPKIX + "\x03\x09"
	oidOCSP               = arcPKIX + "\x30\x01"
	oidOCSPBasic          = oidOCSP + "\x01"
	oidOCSPNonce          = oidOCSP + "\x02"
	oidOCSPCRLID          = oidOCSP + "\x03"
	oidOCSPArchiveCutoff  = oidOCSP + "\x06"
	oidOCSPExtendedRevoke = oidOCSP + "\x09"

	oidSCTList            = "\x2b\x06\x01\x04\x01\xd6\x79\x02\x04\x02" // 1.3.6.1.4.1.11129.2.4.2
	oidMicrosoftCAVersion = "\x2b\x06\x01\x04\x01\x82\x37\x15\x01"     // 1.3.6.1.4.1.311.21.1

	arcAttribute        = "\x55\x04" // 2.5.4
	oidCommonName       = arcAttribute + "\x03"
	oidSerialNumber     = arcAttribute + "\x05"
	oidCountry          = arcAttribute + "\x06"
	oidLocality         = arcAttribute + "\x07"
	oidProvince         = arcAttribute + "\x08"
	oidOrganization     = arcAttribute + "\x0a"
	oidOrganizationUnit = arcAttribute + "\x0b"
	oidEmailAddress     = "\x2a\x86\x48\x86\xf7\x0d\x01\x09\x01"     // 1.2.840.113549.1.9.1
	oidDomainComponent  = "\x09\x92\x26\x89\x93\xf2\x2c\x64\x01\x19" // 0.9.2342.19200300.100.1.25

	arcPKCS1             = "\x2a\x86\x48\x86\xf7\x0d\x01\x01" // 1.2.840.113549.1.1
	oidRSA               = arcPKCS1 + "\x01"
	oidRSAWithMD2        = arcPKCS1 + "\x02"
	oidRSAWithMD4        = arcPKCS1 + "\x03"
	oidRSAWithMD5        = arcPKCS1 + "\x04"
	oidRSAWithSHA1       = arcPKCS1 + "\x05"
	oidMGF1              = arcPKCS1 + "\x08"
	oidRSAPSS            = arcPKCS1 + "\x0a"
	oidRSAWithSHA256     = arcPKCS1 + "\x0b"
	oidRSAWithSHA384     = arcPKCS1 + "\x0c"
	oidRSAWithSHA512     = arcPKCS1 + "\x0d"
	oidRSAWithSHA224     = arcPKCS1 + "\x0e"
	oidRSAWithSHA512t224 = arcPKCS1 + "\x0f"
	oidRSAWithSHA512t256 = arcPKCS1 + "\x10"
	oidOIWRSAWithSHA     = "\x2b\x0e\x03\x02\x1d" // 1.3.14.3.2.29

	arcECDSA           = "\x2a\x86\x48\xce\x3d\x04" // 1.2.840.10045.4
	oidECDSAWithSHA1   = arcECDSA + "\x01"
	oidECDSAWithSHA224 = arcECDSA + "\x03\x01"
	oidECDSAWithSHA256 = arcECDSA + "\x03\x02"
	oidECDSAWithSHA384 = arcECDSA + "\x03\x03"
	oidECDSAWithSHA512 = arcECDSA + "\x03\x04"
	oidEd25519         = "\x2b\x65\x70" // 1.3.101.112
	oidEd448           = "\x2b\x65\x71" // 1.3.101.113

	arcNISTSignature     = "\x60\x86\x48\x01\x65\x03\x04\x03" // 2.16.840.1.101.3.4.3
	oidECDSAWithSHA3x224 = arcNISTSignature + "\x09"
	oidECDSAWithSHA3x256 = arcNISTSignature + "\x0a"
	oidECDSAWithSHA3x384 = arcNISTSignature + "\x0b"
	oidECDSAWithSHA3x512 = arcNISTSignature + "\x0c"
	oidRSAWithSHA3x224   = arcNISTSignature + "\x0d"
	oidRSAWithSHA3x256   = arcNISTSignature + "\x0e"
	oidRSAWithSHA3x384   = arcNISTSignature + "\x0f"
	oidRSAWithSHA3x512   = arcNISTSignature + "\x10"
	oidMLDSA44           = arcNISTSignature + "\x11"
	oidMLDSA65           = arcNISTSignature + "\x12"
	oidMLDSA87           = arcNISTSignature + "\x13"

	arcX962        = "\x2a\x86\x48\xce\x3d" // 1.2.840.10045
	oidPrimeField  = arcX962 + "\x01\x01"
	oidBinaryField = arcX962 + "\x01\x02"
	oidECKey       = arcX962 + "\x02\x01"
	oidP256        = arcX962 + "\x03\x01\x07"
	arcSECCurve    = "\x2b\x81\x04\x00" // 1.3.132.0
	oidP224        = arcSECCurve + "\x21"
	oidP384        = arcSECCurve + "\x22"
	oidP521        = arcSECCurve + "\x23"
	arcBrainpool   = "\x2b\x24\x03\x03\x02\x08\x01\x01" // 1.3.36.3.3.2.8.1.1

	oidMD5      = "\x2a\x86\x48\x86\xf7\x0d\x02\x05" // 1.2.840.113549.2.5
	oidSHA1     = "\x2b\x0e\x03\x02\x1a"             // 1.3.14.3.2.26
	arcNISTHash = "\x60\x86\x48\x01\x65\x03\x04\x02" // 2.16.840.1.101.3.4.2
)
