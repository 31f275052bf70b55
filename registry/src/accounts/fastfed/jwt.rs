//! A signed JSON Web Token (RFC 7515 and 7519), checked against a key set that we have fetched.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use metaseal_saml::assertion::Moment;
use openssl::bn::BigNum;
use openssl::ec::{EcGroup, EcKey};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::PKey;
use openssl::rsa::Rsa;
use openssl::sign::Verifier;
use serde_json::Value;

pub const ALGORITHMS: [&str; 3] = ["RS256", "ES256", "ES512"];
const MAX_KEYS: usize = 20;

pub struct Jwt<'m> {
    signed: &'m str,
    header: Value,
    claims: Value,
    signature: Vec<u8>,
}

fn decoded(part: &str) -> Option<Vec<u8>> {
    URL_SAFE_NO_PAD.decode(part.trim_end_matches('=')).ok()
}

impl<'m> Jwt<'m> {
    pub fn parse(message: &'m str) -> Result<Self, String> {
        let read = || {
            let (signed, signature) = message.trim().rsplit_once('.')?;
            let (header, claims) = signed.split_once('.')?;
            let json = |part| serde_json::from_slice(&decoded(part)?).ok();
            Some(Self { signed, header: json(header)?, claims: json(claims)?, signature: decoded(signature)? })
        };
        let jwt = read().ok_or("the body is not a JWT")?;
        match ALGORITHMS.iter().any(|known| jwt.header["alg"] == *known) && jwt.header.get("crit").is_none() {
            true => Ok(jwt),
            false => Err(format!("the JWT must be signed with {}, and have no `crit`", ALGORITHMS.join(" or "))),
        }
    }

    pub fn claimed_issuer(&self) -> &str {
        self.claims["iss"].as_str().unwrap_or_default()
    }

    pub fn is_signed_by(&self, key_set: &Value) -> bool {
        let fits = |key: &&Value| {
            let agrees =
                |name: &str| key.get(name).zip(self.header.get(name)).is_none_or(|(in_key, stated)| in_key == stated);
            agrees("kid") && agrees("alg") && key.get("use").is_none_or(|usage| usage == "sig")
        };
        let is_signed = key_set["keys"]
            .as_array()
            .into_iter()
            .flatten()
            .filter(fits)
            .take(MAX_KEYS)
            .any(|key| self.verifies(key) == Some(true));
        // A failure leaves errors in OpenSSL's queue, where this thread's next call would find them.
        drop(openssl::error::ErrorStack::get());
        is_signed
    }

    /// Returns the claims if the audience and the times are right. Call it only after the signature has been verified.
    pub fn claims_for(&self, audience: &str, Moment { at, skew }: Moment) -> Result<Value, String> {
        let stated = &self.claims["aud"];
        let now = at.timestamp() as f64;
        let skew = skew.num_seconds() as f64;
        if stated != audience && !stated.as_array().is_some_and(|all| all.iter().any(|entry| entry == audience)) {
            return Err(format!("its audience is not {audience}"));
        }
        match (self.claims["exp"].as_f64(), self.claims["nbf"].as_f64()) {
            (None, _) => Err("it has no `exp`".to_owned()),
            (Some(end), _) if end + skew <= now => Err("it has expired".to_owned()),
            (_, Some(start)) if start - skew > now => Err("it is not valid yet".to_owned()),
            _ => Ok(self.claims.clone()),
        }
    }

    fn verifies(&self, key: &Value) -> Option<bool> {
        let number = |name: &str| BigNum::from_slice(&decoded(key[name].as_str()?)?).ok();
        let on_curve = |curve| {
            let point = EcKey::from_public_key_affine_coordinates(
                &*EcGroup::from_curve_name(curve).ok()?,
                &*number("x")?,
                &*number("y")?,
            );
            Some((PKey::from_ec_key(point.ok()?).ok()?, metaseal_saml::ecdsa_der(&self.signature).ok()?))
        };
        let ((public, signature), digest) = match (self.header["alg"].as_str()?, key["kty"].as_str()?) {
            ("RS256", "RSA") => {
                let public = PKey::from_rsa(Rsa::from_public_components(number("n")?, number("e")?).ok()?).ok()?;
                (
                    (Some(public).filter(|public| public.bits() >= 2048)?, self.signature.clone()),
                    MessageDigest::sha256(),
                )
            }
            ("ES256", "EC") => (on_curve(Nid::X9_62_PRIME256V1)?, MessageDigest::sha256()),
            ("ES512", "EC") => (on_curve(Nid::SECP521R1)?, MessageDigest::sha512()),
            _ => return None,
        };
        Verifier::new(digest, &public).ok()?.verify_oneshot(&signature, self.signed.as_bytes()).ok()
    }
}
