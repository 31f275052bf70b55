# The part of ops/dotnet-verify that runs in .NET.
using namespace System.Security.Cryptography.X509Certificates
using namespace System.Security.Cryptography.Xml

param([string] $CertificatePath, [Parameter(ValueFromRemainingArguments)] [string[]] $FeedPaths)

function Test-Feed([string] $Path, [X509Certificate2] $Pinned) {
    $feed = New-Object System.Xml.XmlDocument -Property @{ PreserveWhitespace = $true; XmlResolver = $null }
    $feed.Load((Convert-Path -LiteralPath $Path))
    $signed = [SignedXml]::new($feed)
    $signed.LoadXml($feed.DocumentElement.Item('Signature', [SignedXml]::XmlDsigNamespaceUrl))
    # Only the key counts, not the certificate's chain.
    if (-not $signed.CheckSignature($Pinned, $true)) {
        throw 'the signature is bad'
    }
}

$ErrorActionPreference = 'Stop'
$pinned = [X509Certificate2]::new((Convert-Path -LiteralPath $CertificatePath))
$status = 0
foreach ($path in $FeedPaths) {
    try {
        Test-Feed $path $pinned
        Write-Output "${path}: accepted"
    } catch {
        Write-Output "${path}: refused: $($_.Exception.Message)"
        $status = 1
    }
}
exit $status
