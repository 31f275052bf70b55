//! Builds the XSD files that Shibboleth ships into the crate, so that the binary needs none of
//! them at run time and the repository holds none.

use std::error::Error;
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs};

const CATALOGS: [&str; 4] =
    ["xmltooling/catalog.xml", "opensaml/saml20-catalog.xml", "opensaml/saml11-catalog.xml", "shibboleth/catalog.xml"];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-env-changed=XSD_DIR");
    let root = env::var_os("XSD_DIR").map_or_else(|| PathBuf::from("/usr/share/xml"), PathBuf::from);

    let mut imports = String::new();
    for catalog in CATALOGS {
        let catalog = root.join(catalog);
        let Ok(text) = fs::read_to_string(&catalog) else {
            println!(
                "cargo::error={} is missing. Install opensaml-schemas, xmltooling-schemas and \
                 shibboleth-sp-common, or set XSD_DIR to the folder that holds their XSD folders.",
                catalog.display()
            );
            return Ok(());
        };
        println!("cargo::rerun-if-changed={}", catalog.display());
        for (namespace, file) in entries(&text)? {
            // Shibboleth's catalog also lists files that its packages leave out.
            if catalog.with_file_name(&file).exists() {
                writeln!(imports, "({namespace:?}, {file:?}),")?;
            }
        }
    }

    let mut files = String::new();
    for folder in ["xmltooling", "opensaml", "shibboleth"] {
        for entry in fs::read_dir(root.join(folder))? {
            let path = entry?.path();
            if path.extension().is_some_and(|extension| extension == "xsd") {
                writeln!(files, "({:?}, include_bytes!({path:?})),", file_name(&path))?;
            }
        }
    }

    let source = format!("const IMPORTS: &[(&str, &str)] = &[{imports}];\nconst FILES: &[(&str, &[u8])] = &[{files}];");
    fs::write(Path::new(&env::var("OUT_DIR")?).join("xsd.rs"), source)?;
    Ok(())
}

/// The namespace and file name of each `system` entry of an XML catalog.
fn entries(catalog: &str) -> Result<Vec<(String, String)>, Box<dyn Error>> {
    use quick_xml::events::Event;
    let mut reader = quick_xml::Reader::from_str(catalog);
    let mut entries = Vec::new();
    loop {
        match reader.read_event()? {
            Event::Empty(tag) => {
                let id = tag.try_get_attribute("systemId")?;
                let uri = tag.try_get_attribute("uri")?;
                if let (Some(id), Some(uri)) = (id, uri) {
                    entries.push((id.value.into_owned(), file_name(Path::new(&*uri.value))));
                }
            }
            Event::Eof => return Ok(entries),
            _ => {}
        }
    }
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}
